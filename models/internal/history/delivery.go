package history

import (
	"cmp"
	"context"
	"slices"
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
	before, limit, err := storage.ParsePage(request)
	if err != nil {
		return page, err
	}
	unindexed, err := t.rowConditions(c, filter)
	if err != nil {
		return page, err
	}
	ranges, err := t.indexedRanges(c, filter)
	if err != nil {
		return page, err
	}
	var floor int64 // the lowest id of this step, or 0 if it reaches the end of every range
	for i := range ranges {
		if before > 0 {
			ranges[i].high = min(ranges[i].high, before-1)
		}
		if len(unindexed) == 0 {
			continue
		}
		step, older, err := ranges[i].newest(c, t.stepSize(filter))
		if err != nil {
			return page, err
		}
		if older {
			floor = max(floor, step.low)
		}
	}
	more := false
	for _, step := range ranges {
		step.low = max(step.low, floor)
		part, err := storage.Paginate(c.Ctx, withConditions(t.withNames(step.query()), unindexed), storage.PageRequest{Limit: limit}, deliveryID)
		if err != nil {
			return page, err
		}
		page.Items, more = append(page.Items, part.Items...), more || part.Next != ""
	}
	slices.SortFunc(page.Items, func(a, b delivery.Delivery) int { return cmp.Compare(b.ID, a.ID) })
	switch {
	case more || len(page.Items) > limit:
		page.Items = page.Items[:limit]
		page.Next = storage.CursorAt(page.Items[limit-1].ID)
	case floor > 0:
		page.Next = storage.CursorAt(floor)
		page.Reached, err = reachedAt(c, "deliveries", floor)
	}
	return page, err
}
