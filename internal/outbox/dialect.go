package outbox

import (
	"fmt"
	"strconv"
	"strings"
)

// dialect has the SQL that differs between the two databases, for one table.
type dialect struct {
	// table is quoted, and pending is the condition for a row without an error, as its index has it.
	table, pending, now string
	// findColumn is a query that returns a row if the table has the column.
	findColumn func(column string) string
	// text and epoch read a column as text, or as the text of its Unix time. A NULL becomes "".
	text, epoch func(column string) string
	parameter   func(number int) string
	delete      func(where string) string
	update      func(set, where string) string
}

func quote(table, mark string) string {
	return mark + strings.ReplaceAll(table, ".", mark+"."+mark) + mark
}

func postgresDialect(name string) dialect {
	table := quote(name, `"`)
	// Two nodes that write the same rows neither wait for each other nor deadlock. IN would be a join, and a planner that
	// thinks the table empty would run the subquery for each of its rows.
	unlocked := func(where string) string {
		return fmt.Sprintf("id = ANY (ARRAY(SELECT id FROM %s WHERE %s FOR UPDATE SKIP LOCKED))", table, where)
	}
	return dialect{
		table:   table,
		pending: "coalesce(error, '') = ''",
		now:     "now()",
		findColumn: func(column string) string {
			return fmt.Sprintf("SELECT 1 FROM pg_attribute WHERE attrelid = to_regclass('%s') AND attname = '%s'", table, column)
		},
		text:      func(column string) string { return "coalesce(" + column + "::text, '')" },
		epoch:     func(column string) string { return "coalesce(extract(epoch FROM " + column + ")::text, '')" },
		parameter: func(number int) string { return "$" + strconv.Itoa(number) },
		delete:    func(where string) string { return "DELETE FROM " + table + " WHERE " + unlocked(where) },
		update:    func(set, where string) string { return "UPDATE " + table + " SET " + set + " WHERE " + unlocked(where) },
	}
}

func mysqlDialect(name string) dialect {
	table := quote(name, "`")
	// A write that scans the table would wait for every row that the platform has inserted and not yet committed.
	byID := table + " FORCE INDEX (PRIMARY)"
	return dialect{
		table:      table,
		pending:    "failed = 0",
		now:        "now(6)",
		findColumn: func(column string) string { return "SHOW COLUMNS FROM " + table + " LIKE '" + column + "'" },
		text:       func(column string) string { return "coalesce(" + column + ", '')" },
		epoch:      func(column string) string { return "coalesce(unix_timestamp(" + column + "), '')" },
		parameter:  func(int) string { return "?" },
		delete:     func(where string) string { return "DELETE " + table + " FROM " + byID + " WHERE " + where },
		update:     func(set, where string) string { return "UPDATE " + byID + " SET " + set + " WHERE " + where },
	}
}
