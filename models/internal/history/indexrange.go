package history

import (
	"context"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// A filter without an index may have to read an account's whole history. SQLite has few connections, and sending needs them
// too. So such a read runs in chunks, and releases its connection after each.

// indexRange is the part of an index to scan.
type indexRange struct {
	// index selects the account or webhook. column is the ordered column, and runs from low to high.
	index     *bun.SelectQuery
	column    string
	low, high int64
}

// deliveryRange returns the range of a webhook's deliveries that covers the selection's period.
func (t *Tenant) deliveryRange(c storage.Conn, webhook string, s Selection, window storage.Window) (indexRange, error) {
	row, err := t.webhookRow(c, webhook)
	if err != nil {
		return indexRange{}, err
	}
	first, end, err := idRange(c, "deliveries", s.Since, s.Until)
	index := forceIndexIn(c.Bun.NewSelect().Model((*delivery.Delivery)(nil)), window, "webhook_id", row)
	return indexRange{index, "id", first, end - 1}, err
}

// rows starts a query for the range's events or deliveries that were created in the selection's period.
func (r indexRange) rows(s Selection) *bun.SelectQuery {
	return withConditions(r.index.Clone(), periodConditions("created_at", s.Since, s.Until))
}

// bounds must be a query's only bounds on the column. If it also has wider ones, SQLite may use those, and scan the whole
// range for every chunk.
func (r indexRange) bounds() []condition {
	return []condition{{r.column + " BETWEEN ? AND ?", []any{r.low, r.high}}}
}

// query starts a query for all rows of the range.
func (r indexRange) query() *bun.SelectQuery { return withConditions(r.index.Clone(), r.bounds()) }

// newest returns the part of the range that has its newest rows, and whether there are older ones.
func (r indexRange) newest(c storage.Conn, rows int64) (part indexRange, older bool, err error) {
	var edge int64
	ordered := r.query().ColumnExpr(r.column).OrderExpr(r.column + " DESC")
	err = c.Bun.NewRaw("SELECT coalesce((? "+storage.RowAtOffset+"), 0)", ordered, rows).Scan(c.Ctx, &edge)
	r.low = max(r.low, edge+1)
	return r, edge > 0, err
}

// forEachChunk calls step with the bounds of scanStep rows at a time, from the window's start, until step returns done.
func (r indexRange) forEachChunk(ctx context.Context, window storage.Window, step func(bounds []condition) (done bool, err error)) error {
	rest := r
	if from := window.From.Major; from != 0 && window.OldestFirst {
		rest.low = max(rest.low, from)
	} else if from != 0 {
		rest.high = min(rest.high, from)
	}
	for {
		var edge []int64
		query := withConditions(r.index.Clone(), rest.bounds()).ColumnExpr(r.column).OrderExpr(r.column + " " + window.Direction())
		if err := query.Offset(scanStep).Limit(1).Scan(ctx, &edge); err != nil {
			return err
		}
		chunk := rest
		switch {
		case len(edge) == 0:
			_, err := step(chunk.bounds())
			return err
		case window.OldestFirst:
			chunk.high = edge[0]
			rest.low = edge[0] + 1
		default:
			chunk.low = edge[0]
			rest.high = edge[0] - 1
		}
		if done, err := step(chunk.bounds()); done || err != nil {
			return err
		}
	}
}

// fillWindow runs a query over a range until the window is full. The query must include the range's own conditions.
func fillWindow[T any](ctx context.Context, r indexRange, query *bun.SelectQuery, window storage.Window, minor string) (rows storage.Rows[T], err error) {
	err = r.forEachChunk(ctx, window, func(bounds []condition) (bool, error) {
		found, err := storage.ScanWindow[T](ctx, withConditions(query.Clone(), bounds), window, r.column, minor)
		window.From = storage.Position{} // later chunks are beyond it
		rows.Items = append(rows.Items, found.Items...)
		rows.More = found.More || len(rows.Items) > window.Limit
		return rows.More, err
	})
	if err != nil {
		return storage.Rows[T]{}, err
	}
	rows.Items = rows.Items[:min(len(rows.Items), window.Limit)]
	return rows, nil
}
