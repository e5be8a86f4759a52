package postgres

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// InPgxTx runs fn in a native pgx transaction, which supports COPY.
func (db *DB) InPgxTx(ctx context.Context, fn func(pgx.Tx) error) error {
	return db.withPgx(ctx, func(conn *pipelineConn) error {
		var options pgx.TxOptions
		if conn.pooled != nil { // with the lock, a node could take a slow copy for a frozen node
			options.BeginQuery = beginWithoutTimeout + "; " + conn.pooled.settingsWithoutLock
		}
		err := pgx.BeginTxFunc(ctx, conn.Conn(), options, fn)
		if err != nil && conn.Conn().IsClosed() && ctx.Err() == nil {
			return fmt.Errorf("the connection to PostgreSQL was lost; run the command again: %w", err)
		}
		return err
	})
}

// CopyRows copies the rows that next returns, until it returns nil. pgx has a read pending throughout a COPY,
// so the watchdog is paused while next runs, which can take long on a slow disk.
func CopyRows(ctx context.Context, target pgx.Tx, table string, columns []string, next func() ([]any, error)) error {
	socket := socketOf(target.Conn().PgConn().Conn())
	_, err := target.CopyFrom(ctx, pgx.Identifier{table}, columns, pgx.CopyFromFunc(func() ([]any, error) {
		resume := socket.pause()
		defer resume()
		return next()
	}))
	return err
}
