package postgres

import (
	"context"
	"database/sql"

	"github.com/sealpost/sealpost/internal/ids"
)

// CheckSpace has PostgreSQL take a new megabyte of its disk, and give it back. Changing a row would
// prove nothing, since that mostly fits into the page that it has.
func CheckSpace(ctx context.Context, pool *sql.DB) error {
	tx, err := pool.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback()
	_, err = tx.ExecContext(ctx, "CREATE UNLOGGED TABLE "+ids.New("space_check_")+" AS SELECT repeat('x', 1000) FROM generate_series(1, 1000)")
	return err
}
