package console

import (
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func searchShow(c *call) error {
	if c.query("q") == "" {
		troubled, err := c.Store.Troubled(c.ctx, c.caller)
		return c.show(views.SearchPage(models.Results{}, troubled), err)
	}
	results, err := c.Store.Search(c.ctx, c.caller, c.query("q"))
	return c.show(views.SearchPage(results, nil), err)
}

func queueShow(c *call) error {
	health, err := c.Store.QueueHealth(c.ctx, c.caller)
	return c.show(views.QueuePage(health), err)
}

func auditList(c *call) error {
	if c.global() {
		entries, err := c.Store.AuditLog(c.ctx, c.caller, c.page())
		return c.show(views.AuditPage(entries, true), err)
	}
	entries, err := c.tenant.AuditLog(c.ctx, c.page())
	return c.show(views.AuditPage(entries, false), err)
}
