package history

import (
	"math"
	"strings"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// This file turns a DeliveryFilter into a query. Lists, counts and operations all build on it.

// everyAccount reports whether the tenant stands for all accounts. Only the lists and counts of deliveries support that.
func (t *Tenant) everyAccount() bool { return t.permit.Account.ID == anyAccount }

// withNames is delivery.WithNames, and across accounts it adds each delivery's account.
func (t *Tenant) withNames(query *bun.SelectQuery) *bun.SelectQuery {
	if t.everyAccount() {
		return withAccount(delivery.WithNames(query))
	}
	return delivery.WithNames(query)
}

// indexesState reports whether indexedFilter can select by state. Those indexes begin with a webhook or an account.
func (t *Tenant) indexesState(f DeliveryFilter) bool { return !t.everyAccount() || f.WebhookID != "" }

// rowConditions returns the conditions that indexedFilter leaves out.
func (t *Tenant) rowConditions(c storage.Conn, f DeliveryFilter) ([]condition, error) {
	conditions, err := f.unindexed()
	if err != nil {
		return nil, err
	}
	if f.unsuccessfulOnly() && (!t.indexesState(f) || strings.TrimSpace(f.Text) != "") {
		conditions = append(conditions, condition{delivery.StateNoIndex + " = ?", []any{f.storedState()}})
	}
	if f.OperationID == "" {
		return conditions, nil
	}
	operation, err := operationRows(c, f.OperationID)
	return append(conditions, condition{"operation_ids LIKE ?", []any{"%" + delivery.OperationMark(operation.ID) + "%"}},
		condition{idUnindexed + " BETWEEN ? AND ?", []any{operation.FirstID, operation.LastID}}), err
}

// CheckSatisfiable returns an error if the filter cannot match because of a mistake: a period that ends before it
// starts, or an id that names nothing. A list with such a filter is merely empty.
func CheckSatisfiable(c storage.Conn, permit accounts.Permit, f DeliveryFilter) error {
	t := NewTenant(permit)
	var p storage.Problems
	if !f.Until.IsZero() && !f.Until.After(f.Since) {
		p.Addf("until", "enter a time after since")
	}
	for _, named := range []struct {
		what, id string
		row      func(storage.Conn, string) (int64, error)
	}{
		{"webhook", f.WebhookID, t.webhookRow},
		{"event", f.EventID, t.eventRow},
		{"operation", f.OperationID, t.operationRow},
	} {
		if named.id == "" {
			continue
		}
		row, err := named.row(c, named.id)
		if err != nil {
			return err
		}
		if row == 0 {
			p.Addf(named.what+"_id", "there is no %s %.130q", named.what, named.id)
		}
	}
	return p.Err()
}

// operationRow is like eventRow, for an operation on this account or on all.
func (t *Tenant) operationRow(c storage.Conn, id string) (int64, error) {
	operation, err := operationRows(c, id)
	if !t.everyAccount() && operation.AccountID != anyAccount && operation.AccountID != t.permit.Account.ID {
		return 0, err
	}
	return operation.ID, err
}

// operationRange is an operation's row id and account, and the range of its deliveries' ids.
type operationRange struct{ ID, AccountID, FirstID, LastID int64 }

// operationRows returns the zero value for an unknown id, which matches no delivery.
func operationRows(c storage.Conn, id string) (operationRange, error) {
	fields := func(r *operationRange) []any { return []any{&r.ID, &r.AccountID, &r.FirstID, &r.LastID} }
	found, err := storage.Collect(c, fields, "SELECT id, account_id, first_id, last_id FROM operations WHERE uid = ?", storage.SanitizeText(storage.Keyword(id), 100))
	if len(found) == 0 {
		return operationRange{}, err
	}
	return found[0], err
}

func (t *Tenant) stepSize(f DeliveryFilter) int64 {
	if f.unsuccessfulOnly() && t.indexesState(f) {
		return sparseScanStep
	}
	return scanStep
}

// indexedRanges returns the ranges that together hold the filter's deliveries. Missed ones take a range for each of their
// states, because the index on states is ordered by id only within one.
func (t *Tenant) indexedRanges(c storage.Conn, f DeliveryFilter) (ranges []indexRange, err error) {
	states := []delivery.State{f.State}
	if storage.Keyword(f.State) == delivery.Missed && t.indexesState(f) {
		states = []delivery.State{delivery.Failed, delivery.Skipped}
	}
	for _, f.State = range states {
		r, err := t.indexedFilter(c, f)
		if err != nil {
			return nil, err
		}
		ranges = append(ranges, r)
	}
	return ranges, nil
}

// indexedFilter selects by the conditions that an index covers, and returns the range of ids to scan. A webhook or event is looked
// up within the account first. The query then omits the account, which could make the planner choose the wrong index.
func (t *Tenant) indexedFilter(c storage.Conn, f DeliveryFilter) (r indexRange, err error) {
	if err := t.permit.Caller.Need(access.Read); err != nil {
		return r, err
	}
	r = indexRange{index: c.Bun.NewSelect().Model((*delivery.Delivery)(nil)), column: "id", low: 1, high: math.MaxInt64}
	switch {
	case f.EventID != "":
		named, err := t.idConditions(c, f)
		if err != nil {
			return r, err
		}
		withConditions(r.index, named)
	case f.WebhookID != "":
		webhook, err := t.webhookRow(c, f.WebhookID)
		if err != nil {
			return r, err
		}
		forceIndex(r.index, "webhook_id", webhook)
	case !t.everyAccount():
		forceIndex(r.index, "account_id", t.permit.Account.ID)
	}
	if f.unsuccessfulOnly() && t.indexesState(f) {
		r.index.Where("state = ? AND "+delivery.NotSucceeded, f.storedState())
	}
	if !f.createdSince().IsZero() || !f.Until.IsZero() {
		first, end, err := idRange(c, "deliveries", f.createdSince(), f.Until)
		if err != nil {
			return r, err
		}
		r.low, r.high = first, end-1
	}
	if f.OperationID != "" {
		operation, err := operationRows(c, f.OperationID)
		if err != nil {
			return r, err
		}
		r.low, r.high = max(r.low, operation.FirstID), min(r.high, operation.LastID)
	}
	return r, nil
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

// selectRows is Permit.Select, which across accounts has no condition.
func (t *Tenant) selectRows(c storage.Conn, model any) *bun.SelectQuery {
	if t.everyAccount() {
		return c.Bun.NewSelect().Model(model)
	}
	return t.permit.Select(c, model)
}

// eventRow returns the row id of one of the account's events. If there is none it returns 0, which matches no delivery.
func (t *Tenant) eventRow(c storage.Conn, id string) (int64, error) {
	query := delivery.WhereEvent(t.selectRows(c, (*delivery.Event)(nil)), t.permit.Account.ID, strings.TrimSpace(id))
	return storage.FirstRow[int64](c.Ctx, query.Column("id"))
}

// webhookRow is like eventRow, for a webhook, which may have been deleted.
func (t *Tenant) webhookRow(c storage.Conn, id string) (int64, error) {
	query := t.selectRows(c, (*webhooks.Webhook)(nil))
	if t.everyAccount() { // an alias names a webhook only within its account
		query.Where("uid = ?", strings.TrimSpace(id))
	}
	w, err := webhooks.FindOne(c, query, strings.TrimSpace(id))
	if storage.Is(err, storage.NotFound) {
		return 0, nil
	}
	return w.ID, err
}
