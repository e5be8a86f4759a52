package demo

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models"
)

const (
	// The flaky inboxes fail during one period in every outageEvery. Once the demo is live, a period lasts periodTicks
	// ticks.
	outageEvery = 4
	periodTicks = 10
	// firstOrder puts order 4711 a few days back.
	firstOrder = 4700
)

var (
	hosts     = []string{"shop", "www", "api", "status", "help", "blog"}
	customers = []string{"orders@example.org", "purchasing@example.net", "office@example.org"}
)

// traffic lists what each account publishes, in rotation. round counts the completed rotations.
var traffic = []func(a account, ctx context.Context, round int, now time.Time) error{
	account.issueCertificate, account.payOrder, account.addDomain, account.addMember,
}

// Tick publishes something to each account, and now and then starts or ends an outage of the flaky inboxes.
func (d *Demo) Tick(ctx context.Context) error {
	if err := d.setOutage(ctx, d.ticks/periodTicks%outageEvery == 0); err != nil {
		return err
	}
	return d.publish(ctx)
}

func (d *Demo) publish(ctx context.Context) error {
	for _, a := range d.accounts {
		if err := traffic[d.ticks%len(traffic)](a, ctx, d.ticks/len(traffic), d.store.Now().Std()); err != nil {
			return err
		}
	}
	d.ticks++
	return nil
}

func (d *Demo) setOutage(ctx context.Context, down bool) (err error) {
	status := http.StatusOK
	if down {
		status = http.StatusServiceUnavailable
	}
	for _, a := range d.accounts {
		for i, inbox := range a.flaky {
			if inbox.Status == status {
				continue
			}
			if a.flaky[i], err = a.SetInboxStatus(ctx, inbox.UID, status); err != nil {
				return err
			}
		}
	}
	return nil
}

func pick(from []string) string { return from[rand.N(len(from))] }

func (a account) issueCertificate(ctx context.Context, _ int, now time.Time) error {
	_, err := a.Report(ctx, models.ReportInput{
		Kind:      formats.CertIssued,
		Domains:   []string{pick(hosts) + "." + a.domain},
		Issuer:    "Example CA",
		ExpiresAt: now.AddDate(0, 0, 90),
	}, "")
	return err
}

func (a account) addDomain(ctx context.Context, _ int, _ time.Time) error {
	in := models.ReportInput{Kind: formats.DomainCreated, Domains: []string{pick(hosts) + "." + a.domain}, CNAMETarget: "edge.example.net"}
	_, err := a.Report(ctx, in, "")
	return err
}

func (a account) addMember(ctx context.Context, _ int, _ time.Time) error {
	data := fmt.Appendf(nil, `{"user_id":"usr_%d","org_id":"org_481","role":"member"}`, rand.N(900)+100)
	_, err := a.Publish(ctx, models.EventInput{Type: "member.added", Data: data}, "")
	return err
}

// payOrder publishes order.paid. Each account has its own range of order numbers.
func (a account) payOrder(ctx context.Context, round int, _ time.Time) error {
	const shape = `{"order_id":%d,"customer":{"email":%q},"total":%d.90,"currency":"EUR","gift":false,"items":[{"sku":"TLS-%d","quantity":1}]}`
	data := fmt.Appendf(nil, shape, firstOrder*int(a.Account.Number)+round, pick(customers), rand.N(180)+9, rand.N(90)+10)
	_, err := a.Publish(ctx, models.EventInput{Type: "order.paid", Data: data}, "")
	return err
}
