package postgres

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
)

// Starting a statement costs PostgreSQL about as much as writing one small row. So the queued rows of
// one RowWrite are sent as one statement, with an array for each column.

// RowWrite is a statement that changes one row. It may run after statements that were queued later.
type RowWrite struct {
	// One has a ? for each value. Many is for PostgreSQL, and has an array parameter in place of each.
	One, Many string
}

// QueueInsert queues one row of an INSERT. one is write.One with PostgreSQL's placeholders.
func QueueInsert(ctx context.Context, tx *sql.Tx, write *RowWrite, one string, args []any) error {
	return onConn(ctx, tx, func(c *pipelineConn) { c.addRow(bulkStatement{write: write, one: one}, args) })
}

// QueueUpdate is QueueInsert for an UPDATE. If that matches no row, the transaction fails with ErrPipeline.
func QueueUpdate(ctx context.Context, tx *sql.Tx, write *RowWrite, one string, args []any) error {
	return onConn(ctx, tx, func(c *pipelineConn) { c.addRow(bulkStatement{write: write, one: one, checkCount: true}, args) })
}

type bulkStatement struct {
	write      *RowWrite
	one        string
	checkCount bool
}

// bulkRows are the arguments of each queued use of a statement.
type bulkRows struct {
	bulkStatement
	rows [][]any
}

func (c *pipelineConn) addRow(statement bulkStatement, args []any) {
	i := slices.IndexFunc(c.bulk, func(b bulkRows) bool { return b.bulkStatement == statement })
	if i < 0 {
		i = len(c.bulk)
		c.bulk = append(c.bulk, bulkRows{bulkStatement: statement})
	}
	c.bulk[i].rows = append(c.bulk[i].rows, slices.Clone(args))
}

// countedUpdate makes the server fail an UPDATE that changes too few rows. The client cannot, because it has already
// sent the COMMIT. Plain SQL can raise an error only by a bad cast. The text is for whoever finds it in the server's log.
const countedUpdate = `WITH changed AS (%s
	RETURNING 1)
	SELECT CAST(CASE WHEN count(*) < $%d THEN 'harmless: a row has changed, and Sealpost will read it again' END AS int) FROM changed`

// queueBulk moves the bulk rows to the queue, as one statement for each RowWrite.
func (c *pipelineConn) queueBulk() (err error) {
	defer func() { c.bulk = nil }()
	for _, b := range c.bulk {
		query, args := b.one, b.rows[0]
		if len(b.rows) > 1 {
			query = b.write.Many
			if args, err = b.columns(); err != nil {
				return err
			}
		}
		if b.checkCount {
			args = append(args, len(b.rows))
			query = fmt.Sprintf(countedUpdate, query, len(args))
		}
		c.queue.Queue(query, args...)
	}
	return nil
}

// columns transposes the rows into slices of types that pgx encodes without reflection.
func (b bulkRows) columns() ([]any, error) {
	columns := make([]any, len(b.rows[0]))
	for i, first := range b.rows[0] {
		var ok bool
		switch first.(type) {
		case int:
			columns[i], ok = column[int](b.rows, i)
		case int64:
			columns[i], ok = column[int64](b.rows, i)
		case bool:
			columns[i], ok = column[bool](b.rows, i)
		case string:
			columns[i], ok = column[string](b.rows, i)
		case *string:
			columns[i], ok = column[*string](b.rows, i)
		case []byte:
			columns[i], ok = column[[]byte](b.rows, i)
		}
		if !ok {
			return nil, fmt.Errorf("argument %d of %q is a %T, or not always of one type", i+1, b.one, first)
		}
	}
	return columns, nil
}

func column[T any](rows [][]any, i int) (values []T, ok bool) {
	values = make([]T, len(rows))
	for n, row := range rows {
		if values[n], ok = row[i].(T); !ok {
			return nil, false
		}
	}
	return values, true
}
