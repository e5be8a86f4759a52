package storage

import (
	"context"

	"github.com/uptrace/bun"
)

// Position is a row's place in a list. Minor orders the rows that share a Major.
type Position struct{ Major, Minor int64 }

// Window is a PageRequest for a list that can be read in both directions.
type Window struct {
	// From is the row after which the window starts. The zero value starts at the first row in that direction.
	From        Position
	OldestFirst bool
	Limit       int
}

// Rows are the items of a Window, in its direction, and whether there are more.
type Rows[T any] struct {
	Items []T
	More  bool
}

// Direction is the window's order in SQL.
func (w Window) Direction() string {
	if w.OldestFirst {
		return "ASC"
	}
	return "DESC"
}

// ScanWindow runs a query that is ordered by a major column and, unless that is unique, a minor one.
func ScanWindow[T any](ctx context.Context, query *bun.SelectQuery, w Window, major, minor string) (rows Rows[T], err error) {
	var p Problems
	p.Between("limit", w.Limit, 1, MaxPageSize)
	if err := p.Err(); err != nil {
		return rows, err
	}
	beyond, from := " < ?", " <= ?"
	if w.OldestFirst {
		beyond, from = " > ?", " >= ?"
	}
	switch {
	case w.From == Position{}:
	case minor == "":
		query.Where(major+beyond, w.From.Major)
	default: // an index can serve the first condition
		query.Where(major+from, w.From.Major).Where(major+" <> ? OR "+minor+beyond, w.From.Major, w.From.Minor)
	}
	query.OrderExpr(major + " " + w.Direction())
	if minor != "" {
		query.OrderExpr(minor + " " + w.Direction())
	}
	if err := query.Limit(int64(w.Limit)+1).Scan(ctx, &rows.Items); err != nil {
		return rows, err
	}
	rows.More = len(rows.Items) > w.Limit
	rows.Items = rows.Items[:min(len(rows.Items), w.Limit)]
	return rows, nil
}
