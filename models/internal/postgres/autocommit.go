package postgres

import (
	"context"
	"database/sql/driver"
	"io"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
)

// autocommit runs a statement behind a pooler, in a transaction of its own. That usually takes one round trip.
func (c *pipelineConn) autocommit(ctx context.Context, query string, args []driver.NamedValue) (*bufferedRows, error) {
	results, err := c.sendInTransaction(ctx, query, args)
	var rows *bufferedRows
	if err == nil {
		rows, err = readBeforeCommit(c.Conn().TypeMap(), results)
	}
	if err == nil {
		return rows, nil
	}
	_ = c.rollback(ctx)
	if pgconn.SafeToRetry(err) && ctx.Err() == nil { // nothing was sent
		return nil, driver.ErrBadConn
	}
	return nil, c.checkReadOnly(err)
}

func (c *pipelineConn) sendInTransaction(ctx context.Context, query string, args []driver.NamedValue) (*pgconn.MultiResultReader, error) {
	conn := c.Conn().PgConn()
	if len(args) == 0 { // it may be several statements, or end with a comment
		return conn.Exec(ctx, c.pooled.beginText()+"; "+query+"\n; COMMIT"), nil
	}
	var batch pgconn.Batch
	description, known := c.pooled.descriptions[query]
	if known {
		for _, statement := range c.pooled.begin() {
			batch.ExecParams(statement, nil, nil, nil, nil)
		}
	} else { // it must be described on the transaction's search path
		err := execText(ctx, c.Conn(), c.pooled.beginText())
		if err == nil {
			description, err = conn.Prepare(ctx, "", query, nil)
		}
		if err != nil {
			return nil, err
		}
		c.pooled.descriptions[query] = description
	}
	var encoded pgx.ExtendedQueryBuilder
	if err := encoded.Build(c.Conn().TypeMap(), description, valuesOf(args)); err != nil {
		return nil, err
	}
	batch.ExecParams(query, encoded.ParamValues, description.ParamOIDs, encoded.ParamFormats, nil)
	batch.ExecParams("COMMIT", nil, nil, nil, nil)
	return conn.ExecBatch(ctx, &batch), nil
}

// bufferedRows is a whole result. It is a driver.Rows.
type bufferedRows struct {
	columns  []string
	rows     [][]driver.Value
	affected int64
}

// readBeforeCommit returns the last result but one.
func readBeforeCommit(types *pgtype.Map, results *pgconn.MultiResultReader) (_ *bufferedRows, err error) {
	var previous, last *bufferedRows
	for err == nil && results.NextResult() {
		previous = last
		last, err = readResult(types, results.ResultReader())
	}
	if closeErr := results.Close(); closeErr != nil {
		return nil, closeErr
	}
	return previous, err
}

func readResult(types *pgtype.Map, result *pgconn.ResultReader) (_ *bufferedRows, err error) {
	fields := result.FieldDescriptions()
	b := &bufferedRows{columns: make([]string, len(fields))}
	for i, field := range fields {
		b.columns[i] = field.Name
	}
	for err == nil && result.NextRow() {
		row := make([]driver.Value, len(fields))
		for i, text := range result.Values() {
			if text != nil && err == nil {
				row[i], err = decode(types, fields[i].DataTypeOID, text)
			}
		}
		b.rows = append(b.rows, row)
	}
	tag, _ := result.Close() // the MultiResultReader has the same error
	b.affected = tag.RowsAffected()
	return b, err
}

func decode(types *pgtype.Map, oid uint32, text []byte) (driver.Value, error) {
	if known, ok := types.TypeForOID(oid); ok {
		return known.Codec.DecodeDatabaseSQLValue(types, oid, pgtype.TextFormatCode, text)
	}
	return string(text), nil
}

func (b *bufferedRows) Columns() []string { return b.columns }

func (b *bufferedRows) Close() error { return nil }

func (b *bufferedRows) Next(into []driver.Value) error {
	if len(b.rows) == 0 {
		return io.EOF
	}
	copy(into, b.rows[0])
	b.rows = b.rows[1:]
	return nil
}
