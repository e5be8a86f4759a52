package history

import (
	"context"
	"math"
	"slices"
	"strings"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

const (
	// matchStep is how many rows one query examines when all matches are read. They have few columns, so it can exceed scanStep.
	matchStep = 5000
	// QuickTotal makes one such step, or missedSteps for the missed deliveries, whose number is what people come for.
	missedSteps = 4
)

// Total counts all deliveries that match, however long that takes.
func (t *Tenant) Total(ctx context.Context, filter DeliveryFilter) (total int, err error) {
	err = ForEachMatch(t.permit.Store.Reader(ctx), t.permit, filter, 0, func(delivery.Delivery) { total++ })
	return total, err
}

// QuickTotal is Total in bounded time. If the result is not exact, at least that many match.
func (t *Tenant) QuickTotal(ctx context.Context, filter DeliveryFilter) (total int, exact bool, err error) {
	steps := 1
	if storage.Keyword(filter.State) == delivery.Missed && strings.TrimSpace(filter.Text) == "" {
		steps = missedSteps
	}
	exact, err = t.walk(t.permit.Store.Reader(ctx), filter, matchWalk{steps: steps, visit: func(delivery.Delivery) { total++ }})
	return total, exact, err
}

// ForEachMatch visits the deliveries that a list with this filter shows, in no particular order, leaving out those with
// ids up to after. Each has only the fields of MatchColumns.
func ForEachMatch(c storage.Conn, permit accounts.Permit, filter DeliveryFilter, after int64, visit func(delivery.Delivery)) error {
	_, err := NewTenant(permit).walk(c, filter, matchWalk{after: after, steps: math.MaxInt, visit: visit})
	return err
}

// MatchColumns are what an operation needs to know of a delivery. MatchFields scans them.
const MatchColumns = "id, account_id, webhook_id, state, attempts, test, erased, cancelled"

// MatchFields returns the addresses for MatchColumns.
func MatchFields(d *delivery.Delivery) []any {
	return []any{&d.ID, &d.AccountID, &d.WebhookID, (*string)(&d.State), &d.Attempts, &d.Test, &d.Erased, &d.Cancelled}
}

type matchWalk struct {
	after int64
	// steps is the most queries, for each range of an index.
	steps int
	visit func(delivery.Delivery)
}

func (t *Tenant) walk(c storage.Conn, filter DeliveryFilter, w matchWalk) (complete bool, err error) {
	if strings.TrimSpace(filter.Text) != "" {
		return t.walkSearch(c, filter, w)
	}
	conditions, err := t.rowConditions(c, filter)
	if err != nil {
		return false, err
	}
	if t.everyAccount() {
		if w.visit, err = withoutDeletedAccounts(c, w.visit); err != nil {
			return false, err
		}
	}
	ranges, err := t.indexedRanges(c, filter)
	if err != nil {
		return false, err
	}
	complete = true
	for _, indexed := range ranges {
		done, err := w.walkIndex(c, indexed, conditions)
		if err != nil {
			return false, err
		}
		complete = complete && done
	}
	return complete, nil
}

// withoutDeletedAccounts skips their deliveries, which stay until they are purged. A join would cost more than the rest of the query.
func withoutDeletedAccounts(c storage.Conn, visit func(delivery.Delivery)) (func(delivery.Delivery), error) {
	existing, err := storage.Column[int64](c, "SELECT id FROM accounts ORDER BY id")
	return func(d delivery.Delivery) {
		if _, exists := slices.BinarySearch(existing, d.AccountID); exists {
			visit(d)
		}
	}, err
}

func (w matchWalk) walkIndex(c storage.Conn, rest indexRange, conditions []condition) (complete bool, err error) {
	rest.low = max(rest.low, w.after+1)
	for range w.steps {
		step, older, err := rest.newest(c, matchStep)
		if err != nil {
			return false, err
		}
		query := withConditions(step.query(), conditions).ColumnExpr(MatchColumns).Order("id DESC")
		if err := w.visitRows(c.Ctx, query); err != nil || !older {
			return err == nil, err
		}
		rest.high = step.low - 1
	}
	return false, nil
}

func (w matchWalk) visitRows(ctx context.Context, query *bun.SelectQuery) error {
	rows, err := query.Rows(ctx)
	if err != nil {
		return err
	}
	defer rows.Close()
	var d delivery.Delivery
	fields := MatchFields(&d)
	for rows.Next() {
		if err := rows.Scan(fields...); err != nil {
			return err
		}
		w.visit(d)
	}
	return rows.Err()
}

func (t *Tenant) walkSearch(c storage.Conn, filter DeliveryFilter, w matchWalk) (complete bool, err error) {
	request := storage.PageRequest{Limit: storage.MaxPageSize}
	for range w.steps {
		page, err := t.searchDeliveries(c, filter, request)
		if err != nil {
			return false, err
		}
		for _, d := range page.Items {
			if d.ID > w.after {
				w.visit(d)
			}
		}
		if request.Cursor = page.Next; page.Next == "" {
			return true, nil
		}
	}
	return false, nil
}

// DescribedDeliveries returns deliveries by row id, newest first, as a list shows them. It checks no permission.
func DescribedDeliveries(c storage.Conn, ids []int64, filter DeliveryFilter) (found []delivery.Delivery, err error) {
	if len(ids) == 0 {
		return nil, nil
	}
	err = withAccount(delivery.WithNames(c.Bun.NewSelect().Model(&found))).Where("id IN (?)", bun.List(ids)).Order("id DESC").Scan(c.Ctx)
	if err != nil {
		return nil, err
	}
	return found, describeDeliveries(c, found, terms.Parse(filter.Text))
}
