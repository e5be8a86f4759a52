package console

import (
	"slices"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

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
