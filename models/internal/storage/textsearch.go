package storage

import (
	"context"
	"slices"
	"strings"

	"github.com/uptrace/bun"
	"github.com/uptrace/bun/schema"

	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/models/database"
)

// TextSearch finds names by a substring, ignoring case. SQLite folds the case only of ASCII letters, and
// PostgreSQL only of those in its locale. So SQL selects candidates, and Go makes the final match.
type TextSearch struct{ folded string }

// SearchFor returns the search for a text. An empty text is in every name.
func SearchFor(text string) TextSearch { return TextSearch{terms.FoldName(strings.TrimSpace(text))} }

// Candidates is the condition that one of the columns has the text, or has characters beyond ASCII.
func (s TextSearch) Candidates(columns ...string) schema.QueryWithArgs {
	conditions := make([]string, len(columns))
	for i, column := range columns {
		conditions[i] = database.Lower(column) + " LIKE ?0 ESCAPE '!' OR octet_length(" + column + ") > length(" + column + ")"
	}
	pattern := "%" + strings.NewReplacer("!", "!!", "%", "!%", "_", "!_").Replace(s.folded) + "%"
	return bun.SafeQuery("("+strings.Join(conditions, " OR ")+")", pattern)
}

// In reports whether any of the names has the text.
func (s TextSearch) In(names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return strings.Contains(terms.FoldName(name), s.folded) })
}

// Is reports whether the name equals the text, ignoring case.
func (s TextSearch) Is(name string) bool { return terms.FoldName(name) == s.folded }

// PaginateFunc is Paginate for only those of the query's rows that keep accepts.
func PaginateFunc[T any](ctx context.Context, query *bun.SelectQuery, request PageRequest, idOf func(T) int64, keep func(T) bool) (page Page[T], err error) {
	_, limit, err := ParsePage(request)
	if err != nil {
		return page, err
	}
	for next := (PageRequest{Cursor: request.Cursor, Limit: min(limit+1, MaxPageSize)}); ; next.Limit = MaxPageSize {
		read, err := Paginate(ctx, query.Clone(), next, idOf)
		if err != nil {
			return Page[T]{}, err
		}
		page.Items = append(page.Items, slices.DeleteFunc(read.Items, func(item T) bool { return !keep(item) })...)
		if len(page.Items) > limit {
			return Page[T]{Items: page.Items[:limit], Next: CursorAt(idOf(page.Items[limit-1]))}, nil
		}
		if read.Next == "" {
			return page, nil
		}
		next.Cursor = read.Next
	}
}
