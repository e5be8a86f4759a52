package console

import (
	"slices"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func failingList(c *requestContext) error {
	failing, err := c.Store.FailingIn(c.ctx, c.caller, c.query("state"), c.pageRequest())
	return c.show(views.FailingPage(failing), err)
}

func queueShow(c *requestContext) error {
	health, err := c.Store.QueueHealth(c.ctx, c.caller)
	return c.show(views.QueuePage(health), err)
}

const certificatesInOverview = 5

func overviewShow(c *requestContext) (err error) {
	chosen := slices.IndexFunc(views.Ranges, func(r views.Range) bool { return r.Key == c.query("range") })
	o := views.Overview{Range: views.Ranges[max(chosen, 0)]}
	if o.Webhooks, err = c.webhooksWithRecent(); err != nil {
		return err
	}
	if !c.settings.NoCertificates {
		worst, total, err := c.tenant.CertificatesNeedingAttention(c.ctx, models.PageRequest{Limit: certificatesInOverview})
		if err != nil {
			return err
		}
		o.Certificates = worst.Items
		o.MoreCertificates = total - len(worst.Items)
	}
	o.Activity, err = c.tenant.Activity(c.ctx, o.Range.Span)
	return c.show(views.OverviewPage(o), err)
}
