package postgres

import (
	"context"
	"database/sql"

	"github.com/sealpost/sealpost/internal/ids"
)

// CheckSpace makes PostgreSQL allocate a megabyte of disk, and rolls back. Updating a row would
// prove nothing, because the new version usually fits in the existing page.
func CheckSpace(ctx context.Context, pool *sql.DB) error {
	tx, err := pool.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback()
	_, err = tx.ExecContext(ctx, "CREATE UNLOGGED TABLE "+ids.New("space_check_")+" AS SELECT repeat('x', 1000) FROM generate_series(1, 1000)")
	return err
}
