// Package demo fills a new installation with accounts and real traffic, all of it to test inboxes.
package demo

import (
	"context"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models"
)

type Demo struct {
	People   []Person
	Password string
	AdminKey string

	store    *models.Store
	accounts []account
	ticks    int
}

type Person struct {
	Role        models.Role
	Email, Link string
}

type account struct {
	*models.Tenant
	domain string
	flaky  []models.Inbox
}

type health int

const (
	healthy health = iota
	flaky
	dead
)

type webhookPlan struct {
	description string
	format      *formats.Format
	health      health
	types       []string
	domain      string
}

var plans = []struct {
	key, name, domain string
	webhooks          []webhookPlan
}{
	{"example-shop", "Example Shop", "example.com", []webhookPlan{
		{"Old billing server", formats.VanityCert, dead, nil, ""},
		{"Reseller panel", formats.Openprovider, healthy, []string{"ssl_panel.*"}, ""},
		{"Storefront routing", formats.BrandSSL, healthy, []string{"domain.*"}, ""},
		{"Load balancer reload", formats.BBServer, healthy, []string{formats.CertIssued}, "shop.example.com"},
		{"Team directory", formats.Bizbasics, healthy, []string{"member.*"}, ""},
		{"Warehouse", formats.Standard, flaky, []string{"order.paid", "order.refunded"}, ""},
		{"Production backend", formats.Standard, healthy, nil, ""},
	}},
	{"example-hosting", "Example Hosting", "example.net", []webhookPlan{
		{"Control panel", formats.Standard, flaky, nil, ""},
		{"Edge servers", formats.BBServer, healthy, nil, ""},
	}},
	{"example-news", "Example News", "example.org", []webhookPlan{
		{"Domain monitor", formats.Standard, healthy, []string{"certificate.*", "domain.*"}, ""},
		{"Subscriptions", formats.Standard, healthy, []string{"order.paid", "order.refunded"}, ""},
		{"Newsroom", formats.Standard, healthy, nil, ""},
	}},
}

var operator = models.Operator("demo")

// Seed sets the clock back a week, and publishes events while it advances the clock to the present. The charts then show
// real attempts.
func Seed(ctx context.Context, store *models.Store, clock *clock.Clock) (*Demo, error) {
	const week = 7 * 24 * time.Hour
	d := &Demo{store: store, Password: ids.New("")}
	clock.Advance(-week)
	for _, plan := range plans {
		if err := d.addAccount(ctx, plan.key, plan.name, plan.domain, plan.webhooks); err != nil {
			return nil, err
		}
	}
	for i, step := range slices.Concat(slices.Repeat([]time.Duration{12 * time.Hour}, 12), slices.Repeat([]time.Duration{time.Hour}, 24)) {
		clock.Advance(step)
		if err := d.setOutage(ctx, i%outageEvery == outageEvery-1); err != nil {
			return nil, err
		}
		for range eventKinds + rand.N(eventKinds) {
			if err := d.publish(ctx); err != nil {
				return nil, err
			}
		}
		time.Sleep(100 * time.Millisecond) // for the deliveries to go out within their hour
	}
	if err := d.addCertificates(ctx); err != nil {
		return nil, err
	}
	return d, d.addPeople(ctx)
}

func (d *Demo) addAccount(ctx context.Context, key, name, domain string, webhooks []webhookPlan) (err error) {
	if _, err := d.store.PutAccount(ctx, operator, key, models.AccountInput{Name: name}); err != nil {
		return err
	}
	a := account{domain: domain}
	if a.Tenant, err = d.store.Tenant(ctx, operator, key); err != nil {
		return err
	}
	for _, plan := range webhooks {
		inbox, err := a.SpareInbox(ctx)
		if err != nil {
			return err
		}
		in := models.WebhookInput{URL: new(inbox.URL()), Description: &plan.description, Format: &plan.format.Name}
		if plan.types != nil {
			in.EventTypes = &plan.types
		}
		if plan.domain != "" {
			in.Scope = &scope.Scope{Type: scope.ByDomain, Domain: plan.domain}
		}
		switch plan.health {
		case healthy:
		case flaky:
			a.flaky = append(a.flaky, inbox)
			in.DisableAfter = new(0)
		case dead:
			in.RetrySchedule.Set, in.RetrySchedule.Value = true, &[]int{5, 60}
			_, err = a.SetInboxStatus(ctx, inbox.UID, http.StatusNotFound)
		}
		if err == nil {
			_, _, err = a.CreateWebhook(ctx, in)
		}
		if err != nil {
			return err
		}
	}
	d.accounts = append(d.accounts, a)
	return nil
}

func (d *Demo) addPeople(ctx context.Context) error {
	for _, in := range []models.UserInput{
		{Role: models.RoleOwner, Accounts: []string{plans[0].key, plans[1].key}}, {Role: models.RoleSupport}, {Role: models.RoleAdmin},
	} {
		in.Email = string(in.Role) + "@example.com"
		user, err := d.store.AddUser(ctx, operator, in, d.Password)
		if err != nil {
			return err
		}
		link, err := d.store.SignInLink(ctx, operator, user)
		if err != nil {
			return err
		}
		d.People = append(d.People, Person{Role: in.Role, Email: in.Email, Link: link.URL})
	}
	key, err := d.store.GlobalKeys(operator).CreateKey(ctx, models.KeyInput{Name: "Demo", Role: models.RoleAdmin})
	d.AdminKey = key.Key
	return err
}

func (d *Demo) addCertificates(ctx context.Context) error {
	const day = 24 * time.Hour
	for _, a := range d.accounts {
		for _, report := range []models.ReportInput{
			{Kind: formats.CertIssued, Issuer: "Example CA", IssuedAt: time.Now().Add(-78 * day), ExpiresAt: time.Now().Add(12 * day)},
			{Kind: formats.CertRenewalFailed, Reason: "The HTTP challenge was answered with 404"},
		} {
			report.Domains = []string{"legacy." + a.domain}
			if _, err := a.Report(ctx, report, ""); err != nil {
				return err
			}
		}
	}
	return nil
}
