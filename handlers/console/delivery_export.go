package console

import (
	"github.com/sealpost/sealpost/handlers/export"
	"github.com/sealpost/sealpost/views"
)

// deliveryExport says how many deliveries match, and offers the files.
func deliveryExport(c *requestContext) error {
	traffic, filter, err := c.filteredTraffic("")
	if err != nil {
		return err
	}
	total, err := traffic.Total(c.ctx, filter)
	return c.show(views.ExportPage(c.describeFilter(filter), total), err)
}

// deliveryDownload returns the handler that streams the whole filtered history.
func deliveryDownload(format export.Format) handler {
	return func(c *requestContext) error {
		traffic, filter, err := c.filteredTraffic("")
		if err != nil {
			return err
		}
		file, err := export.Open(c.ctx, traffic, c.account().Key, filter)
		if err == nil {
			file.Send(c.w, c.r, c.Log, format)
		}
		return err
	}
}
