package database

import (
	"context"
	"fmt"
	"time"

	"github.com/gofrs/flock"
	"github.com/jackc/pgx/v5"
	"github.com/uptrace/bun"
	"github.com/uptrace/bun/migrate"

	"github.com/sealpost/sealpost/migrations"
)

// migrationLock is an advisory lock's key. Accounts use the keys from 0 up.
const migrationLock = -7315

// Exclusively runs fn while no other process, on any node, is inside Exclusively. The lock dies
// with its process, unlike bun's lock table, so a crash cannot leave it behind.
func (db *DB) Exclusively(ctx context.Context, fn func() error) error {
	if !db.Postgres() {
		lock := flock.New(db.path + ".lock")
		if _, err := lock.TryLockContext(ctx, 20*time.Millisecond); err != nil {
			return err
		}
		defer lock.Close()
		return fn()
	}
	conn, err := db.Listener.Acquire(ctx)
	if err != nil {
		return err
	}
	session := conn.Hijack()
	defer session.Close(ctx)
	// Polling, because a statement that waits would in turn stall CREATE INDEX CONCURRENTLY.
	for ; ; time.Sleep(50 * time.Millisecond) {
		locked, err := tryMigrationLock(ctx, session)
		if err != nil {
			return err
		}
		if locked {
			return fn()
		}
	}
}

func tryMigrationLock(ctx context.Context, session *pgx.Conn) (locked bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, connectTime)
	defer cancel()
	err = session.QueryRow(ctx, "SELECT pg_try_advisory_lock($1)", migrationLock).Scan(&locked)
	return locked, err
}

func (db *DB) migrator() (*migrate.Migrator, error) {
	all := migrate.NewMigrations()
	if err := all.Discover(migrations.FS); err != nil {
		return nil, err
	}
	return migrate.NewMigrator(db.Write, all), nil
}

// HasTable reports whether the table exists.
func (db *DB) HasTable(ctx context.Context, name string) (found bool, err error) {
	query := "SELECT count(*) > 0 FROM sqlite_schema WHERE name = ?"
	if db.Postgres() {
		query = "SELECT to_regclass(?) IS NOT NULL"
	}
	return found, db.Read.NewRaw(query, name).Scan(ctx, &found)
}

// CheckVersion refuses a database that a newer release has migrated. It writes nothing.
func (db *DB) CheckVersion(ctx context.Context) error {
	if found, err := db.HasTable(ctx, "bun_migrations"); err != nil || !found {
		return err
	}
	migrator, err := db.migrator()
	if err != nil {
		return err
	}
	unknown, err := migrator.MissingMigrations(ctx)
	if err == nil && len(unknown) > 0 {
		err = fmt.Errorf("this database is from a newer release of Sealpost (it has migration %s); "+
			"run that release, or restore a backup made before the upgrade", unknown[0].Name)
	}
	return err
}

// Migrate brings Sealpost's own tables up to date. Call it inside Exclusively.
func (db *DB) Migrate(ctx context.Context) error {
	migrator, err := db.migrator()
	if err != nil {
		return err
	}
	if err := migrator.Init(ctx); err != nil {
		return err
	}
	all, err := migrator.MigrationsWithStatus(ctx)
	if err != nil {
		return err
	}
	for _, m := range all {
		if m.IsApplied() {
			continue
		}
		m.GroupID = all.LastGroupID() + 1
		if err := db.apply(ctx, m); err != nil {
			return fmt.Errorf("migration %s: %w", m, err)
		}
	}
	return nil
}

// apply runs a migration and records it in one transaction. bun would record it afterwards, and a
// crash in between would have it run twice.
func (db *DB) apply(ctx context.Context, m migrate.Migration) error {
	dialect := migrations.SQLite
	if db.Postgres() {
		dialect = migrations.Postgres
	}
	script, err := dialect.Script(m.String())
	if err != nil {
		return err
	}
	return db.Write.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error {
		if _, err := tx.Tx.ExecContext(ctx, script); err != nil {
			return err
		}
		_, err := tx.NewInsert().Model(&m).ModelTableExpr("bun_migrations").Exec(ctx)
		return err
	})
}
