package history

import (
	"strings"
	"time"

	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect"

	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// condition is one term of a WHERE clause.
type condition struct {
	sql  string
	args []any
}

// A query that selects by a list of ids wraps these columns in an expression, so that the planner cannot choose their less
// selective indexes.
const (
	idUnindexed      = "id + 0"
	accountUnindexed = "account_id + 0"
	webhookUnindexed = "webhook_id + 0"
)

// forceIndex restricts a query to one account or webhook, and makes it use that column's index. The caller must add ORDER
// BY id DESC. With a plain equality, PostgreSQL may scan the primary key and skip everyone else's newer rows. It does not
// treat an IN list as a constant, so it must also sort by the column, which only the column's index can do.
func forceIndex(query *bun.SelectQuery, column string, id int64) *bun.SelectQuery {
	return forceIndexIn(query, storage.Window{}, column, id)
}

// forceIndexIn is like forceIndex, but sorts in the window's direction.
func forceIndexIn(query *bun.SelectQuery, window storage.Window, column string, id int64) *bun.SelectQuery {
	if query.Dialect().Name() != dialect.PG {
		return query.Where(column+" = ?", id)
	}
	return query.Where(column+" IN (?0, ?0)", id).OrderExpr(column + " " + window.Direction())
}

func withConditions(query *bun.SelectQuery, conditions []condition) *bun.SelectQuery {
	for _, c := range conditions {
		query.Where(c.sql, c.args...)
	}
	return query
}

func typeConditions(p *storage.Problems, pattern string) []condition {
	pattern = storage.Keyword(pattern)
	if pattern == "" {
		return nil
	}
	_, err := scope.TypePattern(pattern)
	p.Check("type", err)
	if prefix, ok := strings.CutSuffix(pattern, "*"); ok {
		return []condition{{database.Lower("substr(type, 1, ?)") + " = ?", []any{len(prefix), prefix}}}
	}
	return []condition{{database.Lower("type") + " = ?", []any{pattern}}}
}

func periodConditions(column string, since, until time.Time) (conditions []condition) {
	if !since.IsZero() {
		conditions = append(conditions, condition{column + " >= ?", []any{storage.TimeOf(since)}})
	}
	if !until.IsZero() {
		conditions = append(conditions, condition{column + " < ?", []any{storage.TimeOf(until)}})
	}
	return conditions
}

// idRange returns a range of ids [first, end) that contains all rows created in a period. The range is slightly too wide,
// so callers must still test the times. first is at least 1.
func idRange(c storage.Conn, table string, since, until time.Time) (first, end int64, err error) {
	var slack time.Duration
	if !since.IsZero() || !until.IsZero() {
		if slack, err = delivery.TimeSlack(c); err != nil {
			return 0, 0, err
		}
	}
	if !since.IsZero() {
		if first, err = delivery.FirstRowFrom(c, table, storage.TimeOf(since).Add(-slack)); err != nil {
			return 0, 0, err
		}
	}
	if until.IsZero() {
		err = c.Row("SELECT coalesce(max(id), 0) + 1 FROM " + table).Scan(&end)
	} else {
		end, err = delivery.FirstRowFrom(c, table, storage.TimeOf(until).Add(slack))
	}
	return max(first, 1), end, err
}

// reachedAt returns how far back in time a search has looked, given the lowest id that it covered. That row may belong to
// another account, so the time is rounded up to the minute.
func reachedAt(c storage.Conn, table string, id int64) (at storage.Time, err error) {
	query := "SELECT coalesce((SELECT created_at FROM " + table + " WHERE id >= ? ORDER BY id LIMIT 1), ?)"
	err = c.Row(query, id, c.Store.Now()).Scan(&at)
	return storage.TimeOf(at.Std().Truncate(time.Minute).Add(time.Minute)), err
}
