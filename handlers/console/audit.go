package console

import (
	"cmp"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func auditList(c *requestContext) error {
	if !c.underAdmin() && !c.htmx() {
		webhooks, err := c.tenant.AllWebhooks(c.ctx)
		if err != nil {
			return err
		}
		c.filters.Webhooks = webhooks
	}
	return c.showAudit("", func(entries models.Page[models.AuditEntry]) templ.Component {
		return views.AuditPage(entries, c.underAdmin())
	})
}

func webhookChanges(c *requestContext, w models.Webhook) error {
	return c.showAudit(w.UID, func(entries models.Page[models.AuditEntry]) templ.Component {
		return views.WebhookChangesPage(w, entries)
	})
}

// showAudit renders a page with the entries that the URL asks for. If object is set, it takes the place of the URL's.
func (c *requestContext) showAudit(object string, page func(models.Page[models.AuditEntry]) templ.Component) error {
	entries, err := c.findAuditEntries(cmp.Or(object, c.query("object")))
	if c.appending() {
		return c.show(views.AuditItems(entries, c.underAdmin()), err)
	}
	c.filters.Types = []models.EventType{} // it has no filter by type
	return c.showFiltered(page(entries), err)
}

func (c *requestContext) findAuditEntries(object string) (entries models.Page[models.AuditEntry], err error) {
	filter := models.AuditFilter{Text: c.query("q"), Object: object, Actor: c.query("actor")}
	if filter.Since, filter.Until, err = c.period(); err != nil {
		return entries, err
	}
	if c.underAdmin() {
		return c.Store.FindAuditEntries(c.ctx, c.caller, filter, c.pageRequest())
	}
	return c.tenant.FindAuditEntries(c.ctx, filter, c.pageRequest())
}
