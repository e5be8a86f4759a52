package history

import (
	"context"
	"strings"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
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

// ExportStep is like DeliveriesStep with the largest page size, but leaves About and AttemptsCounted empty.
func (t *Tenant) ExportStep(ctx context.Context, filter DeliveryFilter, cursor string) (storage.Page[delivery.Delivery], error) {
	return t.findDeliveries(t.permit.Store.Reader(ctx), filter, storage.PageRequest{Cursor: cursor, Limit: storage.MaxPageSize})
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
	unindexed, err := filter.unindexed()
	if err != nil {
		return page, err
	}
	indexed, err := t.indexedFilter(c, filter)
	if err != nil {
		return page, err
	}
	query := withConditions(delivery.WithNames(indexed.Clone()), unindexed)
	var floor int64
	if len(unindexed) > 0 {
		floor, err = stepFloor(c.Ctx, indexed, filter, before)
		if err != nil {
			return page, err
		}
	}
	if floor > 0 {
		query.Where("id > ?", floor)
	}
	page, err = storage.Paginate(c.Ctx, query, request, deliveryID)
	if err == nil && page.Next == "" && floor > 0 {
		page.Next = storage.CursorAt(floor + 1)
		page.Reached, err = reachedAt(c, "deliveries", floor+1)
	}
	return page, err
}

// stepFloor returns the id of the newest delivery that is beyond this step, or 0 if the step reaches the end.
func stepFloor(ctx context.Context, indexed *bun.SelectQuery, filter DeliveryFilter, before int64) (int64, error) {
	if before > 0 {
		indexed.Where("id < ?", before)
	}
	step := int64(scanStep)
	if filter.unsuccessfulOnly() {
		step = sparseScanStep
	}
	return storage.FirstRow[int64](ctx, indexed.Column("id").Order("id DESC").Offset(step).Limit(1))
}

// indexedFilter selects by the conditions that an index covers. A webhook or event is looked up within the account first.
// The query then omits the account, which could make the planner choose the wrong index.
func (t *Tenant) indexedFilter(c storage.Conn, f DeliveryFilter) (*bun.SelectQuery, error) {
	if err := t.permit.Caller.Need(access.Read); err != nil {
		return nil, err
	}
	query := c.Bun.NewSelect().Model((*delivery.Delivery)(nil))
	switch {
	case f.EventID != "":
		named, err := t.idConditions(c, f)
		if err != nil {
			return nil, err
		}
		withConditions(query, named)
	case f.WebhookID != "":
		webhook, err := t.webhookRow(c, f.WebhookID)
		if err != nil {
			return nil, err
		}
		forceIndex(query, "webhook_id", webhook)
	default:
		forceIndex(query, "account_id", t.permit.Account.ID)
	}
	if f.unsuccessfulOnly() {
		query.Where("state = ? AND "+delivery.NotSucceeded, f.storedState())
	}
	if storage.Keyword(f.State) == delivery.Missed {
		query.Where(delivery.MissedSQL)
	}
	if f.createdSince().IsZero() && f.Until.IsZero() {
		return query, nil
	}
	first, end, err := idRange(c, "deliveries", f.createdSince(), f.Until)
	return query.Where("id >= ? AND id < ?", first, end), err
}

// idConditions returns the conditions for the filter's event and webhook, for a query that selects deliveries by event.
func (t *Tenant) idConditions(c storage.Conn, f DeliveryFilter) (conditions []condition, err error) {
	if f.EventID != "" {
		event, err := t.eventRow(c, f.EventID)
		if err != nil {
			return nil, err
		}
		conditions = append(conditions, condition{"event_id = ?", []any{event}})
	}
	if f.WebhookID != "" {
		webhook, err := t.webhookRow(c, f.WebhookID)
		if err != nil {
			return nil, err
		}
		conditions = append(conditions, condition{webhookUnindexed + " = ?", []any{webhook}})
	}
	return conditions, nil
}

// eventRow returns the row id of one of the account's events. If there is none it returns 0, which matches no delivery.
func (t *Tenant) eventRow(c storage.Conn, id string) (int64, error) {
	query := delivery.WhereEvent(t.permit.Select(c, (*delivery.Event)(nil)), t.permit.Account.ID, strings.TrimSpace(id))
	return storage.FirstRow[int64](c.Ctx, query.Column("id"))
}

// webhookRow is like eventRow, for a webhook, which may have been deleted.
func (t *Tenant) webhookRow(c storage.Conn, id string) (int64, error) {
	w, err := webhooks.FindOne(c, t.permit.Select(c, (*webhooks.Webhook)(nil)), strings.TrimSpace(id))
	if storage.Is(err, storage.NotFound) {
		return 0, nil
	}
	return w.ID, err
}
