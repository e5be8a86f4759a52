package history

import (
	"context"
	"slices"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Counts sums up a webhook's deliveries.
type Counts struct {
	// Succeeded and Failed count attempts. The others count deliveries, by their Progress.
	Succeeded, Failed          int64
	Untried, Retrying, Skipped int64
}

// CountDeliveries counts a webhook's deliveries that were created in a period. It reads every one of them.
func (t *Tenant) CountDeliveries(ctx context.Context, webhook string, since, until time.Time) (n Counts, err error) {
	c := t.permit.Store.Reader(ctx)
	period := Selection{Since: since, Until: until}
	scanRange, err := t.deliveryRange(c, webhook, period, storage.Window{})
	if err != nil {
		return n, err
	}
	const sums = `CAST(coalesce(sum(attempts), 0) AS BIGINT),
		CAST(coalesce(sum(CASE
			WHEN attempts > 1 THEN (SELECT count(*) FROM attempts a WHERE a.delivery_id = delivery.id AND a.failure = '')
			WHEN failure = '' THEN attempts END), 0) AS BIGINT),
		count(CASE WHEN state = 'pending' AND round = 0 THEN 1 END),
		count(CASE WHEN state = 'pending' AND round > 0 THEN 1 END),
		count(CASE WHEN state = 'skipped' THEN 1 END)`
	err = scanRange.forEachChunk(ctx, storage.Window{}, func(bounds []condition) (bool, error) {
		var attempts, succeeded, untried, retrying, skipped int64
		rows := withConditions(scanRange.rows(period), bounds).Column("id", "state", "round", "attempts", "failure")
		query := c.Bun.NewSelect().ColumnExpr(sums).TableExpr("(?) AS delivery", rows)
		err := query.Scan(ctx, &attempts, &succeeded, &untried, &retrying, &skipped)
		n.Succeeded += succeeded
		n.Failed += attempts - succeeded
		n.Untried += untried
		n.Retrying += retrying
		n.Skipped += skipped
		return false, err
	})
	return n, err
}

// countAttempts fills in AttemptsCounted, so that a list opened from a count of attempts adds up to that count.
func countAttempts(c storage.Conn, found []delivery.Delivery, f DeliveryFilter) error {
	kind := storage.Keyword(f.Attempts)
	if kind == "" || len(found) == 0 {
		return nil
	}
	ids := mapSlice(found, deliveryID)
	query := c.Bun.NewSelect().Table("attempts").ColumnExpr("delivery_id, count(*) AS attempts").
		Where("delivery_id IN (?)", bun.List(ids)).Group("delivery_id")
	if kind != AnyAttempts {
		query.Where("(failure = '') = ?", kind == SucceededAttempts)
	}
	var counts []struct {
		DeliveryID int64
		Attempts   int
	}
	err := withConditions(query, periodConditions("started_at", f.Since, f.Until)).Scan(c.Ctx, &counts)
	for _, count := range counts {
		found[slices.Index(ids, count.DeliveryID)].AttemptsCounted = count.Attempts
	}
	return err
}
