package history

import (
	"slices"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// countAttempts fills in AttemptsCounted, so that the rows behind a count of attempts add up to it.
func countAttempts(c storage.Conn, found []delivery.Delivery, f DeliveryFilter) error {
	kind := storage.Keyword(f.Attempts)
	if kind == "" || len(found) == 0 {
		return nil
	}
	ids := make([]int64, len(found))
	for i, d := range found {
		ids[i] = d.ID
	}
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
