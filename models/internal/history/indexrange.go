package history

import (
	"context"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// A filter without an index may have to read an account's whole history. SQLite has few connections,
// and sending needs them too. So such a read goes in steps, and gives its connection back after each.

// course is the way along an index that a read takes.
type course struct {
	// index chooses the account or webhook. major is its ordered column, and runs from low to high.
	index     *bun.SelectQuery
	major     string
	low, high int64
}

// eventCourse goes over those of the account's events whose ids enclose the selection's period.
func (t *Tenant) eventCourse(c storage.Conn, s Selection, window storage.Window) (course, error) {
	first, end, err := idRange(c, "events", s.Since, s.Until)
	index := alongIndexIn(c.Bun.NewSelect().Model((*delivery.Event)(nil)), window, "account_id", t.permit.Account.ID)
	return course{index, "id", first, end - 1}, err
}

// deliveryCourse is eventCourse for a webhook's deliveries.
func (t *Tenant) deliveryCourse(c storage.Conn, webhook string, s Selection, window storage.Window) (course, error) {
	row, err := t.webhookRow(c, webhook)
	if err != nil {
		return course{}, err
	}
	first, end, err := idRange(c, "deliveries", s.Since, s.Until)
	index := alongIndexIn(c.Bun.NewSelect().Model((*delivery.Delivery)(nil)), window, "webhook_id", row)
	return course{index, "id", first, end - 1}, err
}

// rows starts a query for the events or deliveries on the course that were created in the selection's period.
func (c course) rows(s Selection) *bun.SelectQuery {
	return withConditions(c.index.Clone(), periodConditions("created_at", s.Since, s.Until))
}

// bounds must be a query's only ones. Given wider ones too, SQLite may follow those, and read it all in every step.
func (c course) bounds() []condition {
	return []condition{{c.major + " BETWEEN ? AND ?", []any{c.low, c.high}}}
}

// inSteps calls step with the bounds of scanStep rows at a time, from the window's start, until that is done.
func (c course) inSteps(ctx context.Context, window storage.Window, step func(bounds []condition) (done bool, err error)) error {
	rest := c
	if from := window.From.Major; from != 0 && window.OldestFirst {
		rest.low = max(rest.low, from)
	} else if from != 0 {
		rest.high = min(rest.high, from)
	}
	for {
		var edge []int64
		query := withConditions(c.index.Clone(), rest.bounds()).ColumnExpr(c.major).OrderExpr(c.major + " " + window.Direction())
		if err := query.Offset(scanStep).Limit(1).Scan(ctx, &edge); err != nil {
			return err
		}
		part := rest
		switch {
		case len(edge) == 0:
			_, err := step(part.bounds())
			return err
		case window.OldestFirst:
			part.high = edge[0]
			rest.low = edge[0] + 1
		default:
			part.low = edge[0]
			rest.high = edge[0] - 1
		}
		if done, err := step(part.bounds()); done || err != nil {
			return err
		}
	}
}

// fillWindow runs a query along a course until the window is full. The query repeats the course's conditions.
func fillWindow[T any](ctx context.Context, c course, query *bun.SelectQuery, window storage.Window, minor string) (rows storage.Rows[T], err error) {
	err = c.inSteps(ctx, window, func(bounds []condition) (bool, error) {
		found, err := storage.ScanWindow[T](ctx, withConditions(query.Clone(), bounds), window, c.major, minor)
		window.From = storage.Position{} // the later steps lie beyond it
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
