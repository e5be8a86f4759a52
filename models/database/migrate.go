package database

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/uptrace/bun"
	"github.com/uptrace/bun/migrate"

	"github.com/sealpost/sealpost/internal/testmode"
	"github.com/sealpost/sealpost/migrations"
)

// Whoever needs a table queues behind a migration that waits for it, as one does for as long as pg_dump runs.
// So a migration waits only briefly, and then steps aside. That is also sooner than PostgreSQL looks for a
// deadlock, so a serving node is not the one to lose it.
var (
	migrationSettings = "SET LOCAL lock_timeout = '300ms'; SET LOCAL enable_seqscan = on;"
	minMigrationPause = testmode.Timeout(250 * time.Millisecond)
)

var maxMigrationPause = testmode.Timeout(4 * time.Second)

type migratingKey struct{}

// Migrating runs a change of the schema until it gets its locks. Give its transactions the context that it is passed.
func (db *DB) Migrating(ctx context.Context, change func(context.Context) error) error {
	for pause := minMigrationPause; ; pause = min(2*pause, maxMigrationPause) {
		err := change(context.WithValue(ctx, migratingKey{}, true))
		if !LockConflict(err) {
			return err
		}
		if pause > minMigrationPause {
			db.log.Warn("a migration is waiting for tables that are in use, such as by pg_dump, and keeps trying", "longest_user", db.longestUser(ctx))
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
		_, _ = db.Write.DB.ExecContext(ctx, evictAutovacuum) // if that fails, so does the next try
	}
}

// evictAutovacuum is needed because an autovacuum gives way only to someone who has waited for deadlock_timeout.
// Nobody who reads or writes queues behind this lock.
var evictAutovacuum = `SELECT set_config('lock_timeout', CAST(CAST(setting AS bigint) + 1000 AS text), true) FROM pg_settings WHERE name = 'deadlock_timeout';
	DO $$ DECLARE vacuumed regclass; BEGIN
		FOR vacuumed IN SELECT relation FROM pg_locks JOIN pg_class ON pg_class.oid = relation JOIN pg_namespace ON pg_namespace.oid = relnamespace
			WHERE mode = 'ShareUpdateExclusiveLock' AND granted AND relkind = 'r' AND nspname = ANY (current_schemas(false)) AND ` + inThisDatabase + `
			AND (relname = ANY ('{` + strings.Join(Tables, ",") + `}') OR starts_with(relname, 'river_'))
		LOOP BEGIN
			EXECUTE format('LOCK TABLE %s IN SHARE UPDATE EXCLUSIVE MODE', vacuumed);
		EXCEPTION WHEN lock_not_available OR insufficient_privilege THEN NULL; END; END LOOP;
	END $$`

// longestUser describes the oldest transaction that has a lock on one of the schema's tables, as far as this role may see.
func (db *DB) longestUser(ctx context.Context) (description string) {
	err := db.Read.NewRaw(`SELECT concat_ws(' ', 'pid', pid, application_name) FROM pg_stat_activity
		WHERE pid IN (SELECT pid FROM pg_locks JOIN pg_class ON pg_class.oid = relation
			WHERE relnamespace = CAST(? AS regnamespace) AND `+inThisDatabase+`)
		ORDER BY xact_start NULLS FIRST LIMIT 1`, quoted(db.schema.Name)).Scan(ctx, &description)
	if err != nil {
		return "unknown"
	}
	return description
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
	if err != nil || len(unknown) == 0 {
		return err
	}
	if installed, err := db.HasTable(ctx, OwnTable); err == nil && !installed {
		return errors.New("the table bun_migrations is another program's; give Sealpost a database or a schema of its own")
	}
	return fmt.Errorf("this database is from a newer release of Sealpost (it has migration %s); "+
		"run that release, or restore a backup made before the upgrade", unknown[0].Name)
}

// Migrate brings Sealpost's own tables up to date. Call it inside Exclusively.
func (db *DB) Migrate(ctx context.Context) error {
	migrator, err := db.migrator()
	if err != nil {
		return err
	}
	found, err := db.HasTable(ctx, "bun_migrations")
	if err == nil && !found {
		err = migrator.Init(ctx)
	}
	if err != nil {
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
	if db.Postgres() {
		// As one message, it commits without waiting for this process, which may freeze while it has whole tables locked.
		script = migrationSettings + "SET LOCAL search_path = " + quoted(db.schema.Name) + ";\n" + script + ";\n" +
			db.Write.NewInsert().Model(&m).ModelTableExpr("bun_migrations").String()
		return db.Migrating(ctx, func(ctx context.Context) error {
			_, err := db.Write.DB.ExecContext(ctx, script)
			return err
		})
	}
	return db.Write.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error {
		if _, err := tx.Tx.ExecContext(ctx, script); err != nil {
			return err
		}
		_, err := tx.NewInsert().Model(&m).ModelTableExpr("bun_migrations").Exec(ctx)
		return err
	})
}
