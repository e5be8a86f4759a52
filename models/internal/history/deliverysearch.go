package history

import (
	"strings"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// A search for deliveries scans events; within an account, both are in the same order. The cursor of a full page is a
// delivery id, as in other lists. The cursor of a step that ran out of budget is an event id with this prefix.
const eventCursorPrefix = "_"

// searchDeliveries does one step for a filter with a Text.
func (t *Tenant) searchDeliveries(c storage.Conn, filter DeliveryFilter, request storage.PageRequest) (page storage.Page[delivery.Delivery], err error) {
	if err := t.permit.Caller.Need(access.Read); err != nil {
		return page, err
	}
	conditions, err := t.rowConditions(c, filter)
	if err != nil {
		return page, err
	}
	byID, err := t.idConditions(c, filter)
	if err != nil {
		return page, err
	}
	conditions = append(conditions, byID...)
	cursor, atEvent := strings.CutPrefix(request.Cursor, eventCursorPrefix)
	if cursor == "" {
		cursor = request.Cursor // the prefix alone is an invalid cursor
	}
	before, limit, err := storage.ParsePage(storage.PageRequest{Cursor: cursor, Limit: request.Limit})
	if err != nil {
		return page, err
	}
	if before > 0 && !atEvent {
		var older condition
		if before, older, err = t.eventPosition(c, before); err != nil {
			return page, err
		}
		conditions = append(conditions, older)
	}
	scanner, err := newEventScanner(c, t.permit.Account.ID, EventFilter{Text: filter.Text, Since: filter.createdSince(), Until: filter.Until}, before)
	if err != nil {
		return page, err
	}
	named, err := deliveryByID(c, extractID(c.Store, filter.Text))
	if err != nil {
		return page, err
	}
	if named.ID != 0 { // its event matches, but not that event's other deliveries
		conditions = append(conditions, condition{"(id = ? OR event_id <> ?)", []any{named.ID, named.EventID}})
	}
	return scanPage(scanner, limit, eventCursorPrefix, deliveryID, func(events []int64) (found []delivery.Delivery, err error) {
		scanner.budget -= len(events) * rowCost
		query := t.withNames(c.Bun.NewSelect().Model(&found)).Where("event_id IN (?)", bun.List(events))
		err = withConditions(query, conditions).Order("event_id DESC", "id DESC").Limit(int64(limit) + 1).Scan(c.Ctx)
		return found, err
	})
}

// eventPosition returns where a scan of events continues after a delivery, and the condition for the deliveries that follow it.
func (t *Tenant) eventPosition(c storage.Conn, before int64) (position int64, older condition, err error) {
	query := c.Bun.NewSelect().Table("deliveries").Column("event_id")
	if t.everyAccount() { // two nodes' events and deliveries may be in different orders, so start from that delivery's own event
		event, err := storage.FirstRow[int64](c.Ctx, query.Where("id <= ?", before).Order("id DESC").Limit(1))
		return event + 1, condition{"(event_id < ? OR " + idUnindexed + " < ?)", []any{event, before}}, err
	}
	event, err := storage.FirstRow[int64](c.Ctx, forceIndex(query, "account_id", t.permit.Account.ID).Where("id < ?", before).Order("id DESC").Limit(1))
	return event + 1, condition{idUnindexed + " < ?", []any{before}}, err
}
