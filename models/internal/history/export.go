package history

import (
	"context"
	"strings"

	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// ExportStep is DeliveriesStep for the largest page, and without reading any event's data for the About.
func (t *Tenant) ExportStep(ctx context.Context, filter DeliveryFilter, cursor string) (storage.Page[delivery.Delivery], error) {
	c := t.permit.Store.Reader(ctx)
	request := storage.PageRequest{Cursor: cursor, Limit: storage.MaxPageSize}
	if strings.TrimSpace(filter.Text) != "" {
		return t.searchDeliveries(c, filter, request)
	}
	return t.scanDeliveries(c, filter, request)
}
