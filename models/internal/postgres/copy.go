package postgres

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// InPgxTx runs fn in a transaction through pgx's own interface, which has COPY.
func (db *DB) InPgxTx(ctx context.Context, fn func(pgx.Tx) error) error {
	return db.withPgx(ctx, func(conn *pgx.Conn) error {
		err := pgx.BeginFunc(ctx, conn, fn)
		if err != nil && conn.IsClosed() && ctx.Err() == nil {
			return fmt.Errorf("the connection to PostgreSQL was lost; run the command again: %w", err)
		}
		return err
	})
}

// CopyRows copies what next returns, until that is nil. pgx waits for the server all through a COPY,
// so the time that next takes, on a slow disk, must not count as the connection's silence.
func CopyRows(ctx context.Context, target pgx.Tx, table string, columns []string, next func() ([]any, error)) error {
	socket := socketOf(target.Conn().PgConn().Conn())
	_, err := target.CopyFrom(ctx, pgx.Identifier{table}, columns, pgx.CopyFromFunc(func() ([]any, error) {
		resume := socket.pause()
		defer resume()
		return next()
	}))
	return err
}
