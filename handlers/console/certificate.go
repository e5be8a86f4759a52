package console

import (
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// withCertificates responds with 404 if the settings hide certificates.
func withCertificates(h handler) handler {
	return func(c *requestContext) error {
		if c.settings.NoCertificates {
			return errNoPage
		}
		return h(c)
	}
}

func certificateList(c *requestContext) (err error) {
	var certificates models.Page[models.Certificate]
	switch c.query("show") {
	case "":
		certificates, err = c.tenant.Certificates(c.ctx, c.query("q"), c.pageRequest())
	case "attention":
		certificates, _, err = c.tenant.CertificatesNeedingAttention(c.ctx, c.pageRequest())
	default:
		err = models.InvalidField("show", "use attention, or leave it out")
	}
	if err != nil {
		return err
	}
	webhooks, err := c.tenant.AllWebhooks(c.ctx)
	return c.show(views.CertificatesPage(certificates, webhooks), err)
}

func certificateShow(c *requestContext) error {
	certificate, err := c.tenant.Certificate(c.ctx, c.r.PathValue("cert"))
	if err != nil {
		return err
	}
	events, err := c.tenant.CertificateEvents(c.ctx, certificate, c.pageRequest())
	if err != nil {
		return err
	}
	webhooks, err := c.webhooksWithRecent()
	return c.show(views.CertificatePage(certificate, events, webhooks), err)
}
