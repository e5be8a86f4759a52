package storage

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/uptrace/bun"
)

// The sizes of a page.
const (
	DefaultPageSize = 50
	MaxPageSize     = 250
)

// PageRequest asks for the rows after a cursor, newest first. The zero value is the first page.
type PageRequest struct {
	Cursor string
	Limit  int
}

// Page is some rows and the cursor of the next ones, which is empty at the end.
type Page[T any] struct {
	Items []T
	Next  string
	// Reached is set when a search has stopped before filling the page. It has looked back to this time.
	Reached Time
}

// ParsePage returns the id that the page's rows are below, or 0 for the first page, and its size.
func ParsePage(r PageRequest) (before int64, limit int, err error) {
	var p Problems
	limit = p.Between("limit", cmp.Or(r.Limit, DefaultPageSize), 1, MaxPageSize)
	if r.Cursor != "" && !isNullWord(r.Cursor) {
		before, err = strconv.ParseInt(r.Cursor, cursorBase, 64)
		if err != nil || before < 1 {
			p.Addf("cursor", "this is not a cursor that this server gave out")
		}
	}
	return before, limit, p.Err()
}

// A cursor is a row's id in base 36.
const cursorBase = 36

// CursorAt returns the cursor of the rows below an id.
func CursorAt(id int64) string {
	cursor := strconv.FormatInt(id, cursorBase)
	if isNullWord(cursor) {
		return "0" + cursor
	}
	return cursor
}

// isNullWord recognises what clients send for a cursor that they do not have yet. Parsed in base 36,
// "null" would skip every row after the first 1.1 million.
func isNullWord(cursor string) bool {
	return slices.Contains([]string{"null", "none", "undefined"}, strings.ToLower(cursor))
}

// RowAtOffset ends an ordered query for one row, and takes the offset. The subquery hides that from PostgreSQL's planner, which
// would sort the whole range if its statistics, being out of date, said that there are fewer rows than that.
const RowAtOffset = "LIMIT 1 OFFSET (SELECT CAST(? AS BIGINT))"

// Paginate runs a query over T by descending id.
func Paginate[T any](ctx context.Context, query *bun.SelectQuery, request PageRequest, idOf func(T) int64) (page Page[T], err error) {
	before, limit, err := ParsePage(request)
	if err != nil {
		return page, err
	}
	if before > 0 {
		query.Where("?TableAlias.id < ?", before)
	}
	if err := query.OrderExpr("?TableAlias.id DESC").Limit(int64(limit)+1).Scan(ctx, &page.Items); err != nil {
		return page, err
	}
	if len(page.Items) > limit {
		page.Items = page.Items[:limit]
		page.Next = CursorAt(idOf(page.Items[limit-1]))
	}
	return page, nil
}
