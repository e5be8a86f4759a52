package console

import (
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

func auditList(c *requestContext) error {
	if c.underAdmin() {
		entries, err := c.Store.AuditLog(c.ctx, c.caller, c.pageRequest())
		return c.show(views.AuditPage(entries, true), err)
	}
	entries, err := c.tenant.AuditLog(c.ctx, c.pageRequest())
	return c.show(views.AuditPage(entries, false), err)
}
