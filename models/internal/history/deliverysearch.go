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
	conditions, err := t.allConditions(c, filter)
	if err != nil {
		return page, err
	}
	cursor, atEvent := strings.CutPrefix(request.Cursor, eventCursorPrefix)
	if cursor == "" {
		cursor = request.Cursor // the prefix alone is an invalid cursor
	}
	before, limit, err := storage.ParsePage(storage.PageRequest{Cursor: cursor, Limit: request.Limit})
	if err != nil {
		return page, err
	}
	if before > 0 && !atEvent {
		conditions = append(conditions, condition{idUnindexed + " < ?", []any{before}})
		if before, err = t.eventPosition(c, before); err != nil {
			return page, err
		}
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
	return collectDeliveries(scanner, conditions, limit)
}

// eventPosition returns the id just above the newest event that has a delivery below the given one.
func (t *Tenant) eventPosition(c storage.Conn, before int64) (int64, error) {
	var events []int64
	query := forceIndex(c.Bun.NewSelect().Table("deliveries").Column("event_id"), "account_id", t.permit.Account.ID)
	if err := query.Where("id < ?", before).Order("id DESC").Limit(1).Scan(c.Ctx, &events); err != nil || len(events) == 0 {
		return 1, err
	}
	return events[0] + 1, nil
}

func collectDeliveries(scanner *eventScanner, conditions []condition, limit int) (page storage.Page[delivery.Delivery], err error) {
	for scanner.canContinue() && len(page.Items) <= limit {
		events, err := scanner.next()
		if err != nil {
			return page, err
		}
		if len(events) == 0 {
			continue
		}
		scanner.budget -= len(events) * rowCost
		var found []delivery.Delivery
		query := delivery.WithNames(scanner.c.Bun.NewSelect().Model(&found)).Where("event_id IN (?)", bun.List(events))
		err = withConditions(query, conditions).Order("event_id DESC", "id DESC").Limit(int64(limit) + 1).Scan(scanner.c.Ctx)
		if err != nil {
			return page, err
		}
		page.Items = append(page.Items, found...)
	}
	if len(page.Items) > limit {
		page.Items = page.Items[:limit]
		page.Next = storage.CursorAt(page.Items[limit-1].ID)
	} else if !scanner.finished() {
		page.Next = eventCursorPrefix + storage.CursorAt(scanner.position)
		page.Reached, err = reachedAt(scanner.c, "events", scanner.position)
	}
	return page, err
}

// allConditions returns the conditions for the whole filter except Text, for a query that selects deliveries by event.
func (t *Tenant) allConditions(c storage.Conn, f DeliveryFilter) ([]condition, error) {
	conditions, err := f.unindexed()
	if err != nil {
		return nil, err
	}
	if f.unsuccessfulOnly() {
		conditions = append(conditions, condition{delivery.StateUnindexed + " = ?", []any{f.storedState()}})
	}
	named, err := t.idConditions(c, f)
	return append(conditions, named...), err
}
