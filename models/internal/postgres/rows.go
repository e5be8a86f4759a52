package postgres

import (
	"context"
	"database/sql/driver"
	"fmt"
)

// Starting a statement costs PostgreSQL about as much as writing one small row. So the rows that a
// group of writes has for one statement are sent together, as an array for each column.

// RowWrite is a statement that changes one row, and that need not keep its place among other pipelined ones.
type RowWrite struct {
	// One has a placeholder for each value. Many is for PostgreSQL: it has an array in the place of each.
	One, Many string
}

type rowWriteKey struct{}

// Together adds to Pipelined that a statement is a RowWrite's One. Without Pipelined it has no effect.
func Together(ctx context.Context, write *RowWrite) context.Context {
	return context.WithValue(ctx, rowWriteKey{}, write)
}

// heldRows are the arguments of each use of a RowWrite.
type heldRows struct {
	write *RowWrite
	one   string // with the database's own placeholders
	rows  [][]driver.NamedValue
}

// columns turns the rows into arrays, of types that pgx encodes without reflection.
func (h heldRows) columns() ([]any, error) {
	columns := make([]any, len(h.rows[0]))
	for i := range columns {
		var fits bool
		switch h.rows[0][i].Value.(type) {
		case int:
			columns[i], fits = column[int](h.rows, i)
		case int64:
			columns[i], fits = column[int64](h.rows, i)
		case bool:
			columns[i], fits = column[bool](h.rows, i)
		case string:
			columns[i], fits = column[string](h.rows, i)
		case *string:
			columns[i], fits = column[*string](h.rows, i)
		case []byte:
			columns[i], fits = column[[]byte](h.rows, i)
		}
		if !fits {
			return nil, fmt.Errorf("argument %d of %q is a %T, or not always of one type", i+1, h.one, h.rows[0][i].Value)
		}
	}
	return columns, nil
}

func column[T any](rows [][]driver.NamedValue, i int) (values []T, fits bool) {
	values = make([]T, len(rows))
	for n, row := range rows {
		if values[n], fits = row[i].Value.(T); !fits {
			return nil, false
		}
	}
	return values, true
}
