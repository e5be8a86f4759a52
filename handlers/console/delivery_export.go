package console

import (
	"github.com/sealpost/sealpost/handlers/export"
)

// deliveryDownload returns the handler that streams the whole filtered history.
func deliveryDownload(format export.Format) handler {
	return func(c *requestContext) error {
		filter, err := c.deliveryFilter("")
		if err != nil {
			return err
		}
		file, err := export.Open(c.ctx, c.tenant, c.account().Key, filter)
		if err == nil {
			file.Send(c.w, c.r, c.Log, format)
		}
		return err
	}
}
