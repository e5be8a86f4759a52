package console

import (
	"slices"

	"github.com/sealpost/sealpost/views"
)

func overviewShow(c *call) (err error) {
	chosen := slices.IndexFunc(views.Ranges, func(r views.Range) bool { return r.Key == c.query("range") })
	o := views.Overview{Range: views.Ranges[max(chosen, 0)]}
	if o.Webhooks, err = c.webhooksWithRecent(); err != nil {
		return err
	}
	if !c.settings.NoCertificates {
		if o.Certificates, err = c.tenant.CertificatesInTrouble(c.ctx); err != nil {
			return err
		}
	}
	o.Activity, err = c.tenant.Activity(c.ctx, o.Range.Span)
	return c.show(views.OverviewPage(o), err)
}
