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
	// eventKinds is the number of cases in publishKind.
	eventKinds = 4
	// firstOrder puts order 4711 a few days back.
	firstOrder = 4700
)

var (
	hosts     = []string{"shop", "www", "api", "status", "help", "blog"}
	customers = []string{"orders@example.org", "purchasing@example.net", "office@example.org"}
)

// Tick publishes something to each account, and now and then starts or ends an outage of the flaky inboxes.
func (d *Demo) Tick(ctx context.Context) error {
	if err := d.setOutage(ctx, d.ticks/periodTicks%outageEvery == 0); err != nil {
		return err
	}
	return d.publish(ctx)
}

func (d *Demo) publish(ctx context.Context) error {
	for _, a := range d.accounts {
		if err := a.publishKind(ctx, d.ticks, d.store.Now().Std()); err != nil {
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

// publishKind publishes the kind of event whose turn it is.
func (a account) publishKind(ctx context.Context, tick int, now time.Time) (err error) {
	domains := []string{pick(hosts) + "." + a.domain}
	switch tick % eventKinds {
	case 0:
		_, err = a.Report(ctx, models.ReportInput{Kind: formats.CertIssued, Domains: domains, Issuer: "Example CA", ExpiresAt: now.AddDate(0, 0, 90)}, "")
	case 1:
		const shape = `{"order_id":%d,"customer":{"email":%q},"total":%d.90,"currency":"EUR","gift":false,"items":[{"sku":"TLS-%d","quantity":1}]}`
		order := firstOrder*int(a.Account.Number) + tick/eventKinds // each account has its own range
		data := fmt.Appendf(nil, shape, order, pick(customers), rand.N(180)+9, rand.N(90)+10)
		_, err = a.Publish(ctx, models.EventInput{Type: "order.paid", Data: data}, "")
	case 2:
		_, err = a.Report(ctx, models.ReportInput{Kind: formats.DomainCreated, Domains: domains, CNAMETarget: "edge.example.net"}, "")
	case 3:
		data := fmt.Appendf(nil, `{"user_id":"usr_%d","org_id":"org_481","role":"member"}`, rand.N(900)+100)
		_, err = a.Publish(ctx, models.EventInput{Type: "member.added", Data: data}, "")
	}
	return err
}
