package history

import (
	"context"
	"strings"

	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Type and status are not indexed, because an index would slow down every delivery. Instead a list is read in steps, each
// of which examines at most this many rows, so that a step's time does not grow with the history. Unsuccessful deliveries
// are far apart on disk, so each costs more to read.
const (
	scanStep       = 2000
	sparseScanStep = 400
)

// Deliveries returns a full page of the history, newest first, however far back that takes. Only a
// filter with a Text can leave the page short, as with DeliveriesStep.
func (t *Tenant) Deliveries(ctx context.Context, filter DeliveryFilter, request storage.PageRequest) (page storage.Page[delivery.Delivery], err error) {
	c := t.permit.Store.Reader(ctx)
	if strings.TrimSpace(filter.Text) != "" {
		return t.searchDeliveries(c, filter, request)
	}
	_, limit, err := storage.ParsePage(request)
	if err != nil {
		return page, err
	}
	page.Next = request.Cursor
	for {
		step, err := t.findDeliveries(c, filter, storage.PageRequest{Cursor: page.Next, Limit: limit - len(page.Items)})
		page.Items = append(page.Items, step.Items...)
		page.Next = step.Next
		if err != nil || page.Next == "" || len(page.Items) == limit {
			return page, err
		}
	}
}

// DeliveriesStep is like Deliveries, but takes bounded time: the page may be short, even empty, and still have
// a cursor that continues the search. It also fills in each delivery's About and AttemptsCounted.
func (t *Tenant) DeliveriesStep(ctx context.Context, filter DeliveryFilter, request storage.PageRequest) (page storage.Page[delivery.Delivery], err error) {
	c := t.permit.Store.Reader(ctx)
	page, err = t.findDeliveries(c, filter, request)
	if err != nil {
		return page, err
	}
	if err := countAttempts(c, page.Items, filter); err != nil {
		return page, err
	}
	return page, describeDeliveries(c, page.Items, terms.Parse(filter.Text))
}

// ExportStep is DeliveriesStep with the largest page size.
func (t *Tenant) ExportStep(ctx context.Context, filter DeliveryFilter, cursor string) (storage.Page[delivery.Delivery], error) {
	return t.DeliveriesStep(ctx, filter, storage.PageRequest{Cursor: cursor, Limit: storage.MaxPageSize})
}

// findDeliveries does one step of bounded work.
func (t *Tenant) findDeliveries(c storage.Conn, filter DeliveryFilter, request storage.PageRequest) (page storage.Page[delivery.Delivery], err error) {
	if strings.TrimSpace(filter.Text) != "" {
		return t.searchDeliveries(c, filter, request)
	}
	before, _, err := storage.ParsePage(request)
	if err != nil {
		return page, err
	}
	unindexed, err := t.rowConditions(c, filter)
	if err != nil {
		return page, err
	}
	step, err := t.indexedFilter(c, filter)
	if err != nil {
		return page, err
	}
	if before > 0 {
		step.high = min(step.high, before-1)
	}
	var older bool
	if len(unindexed) > 0 {
		if step, older, err = step.newest(c, t.stepSize(filter)); err != nil {
			return page, err
		}
	}
	query := withConditions(t.withNames(step.query()), unindexed)
	page, err = storage.Paginate(c.Ctx, query, storage.PageRequest{Limit: request.Limit}, deliveryID)
	if err == nil && page.Next == "" && older {
		page.Next = storage.CursorAt(step.low)
		page.Reached, err = reachedAt(c, "deliveries", step.low)
	}
	return page, err
}
