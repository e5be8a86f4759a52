package postgres

import (
	"context"
	"regexp"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/riverjobs"
	"github.com/sealpost/sealpost/internal/testmode"
)

// While a migration waits for a table, as it does during pg_dump, every other user of that table queues behind it.
// So it has a short lock timeout, and retries. The timeout is also below deadlock_timeout, so that in a
// deadlock the migration fails, and not a serving node.
const migrationSettings = "SET LOCAL lock_timeout = '300ms'; SET LOCAL enable_seqscan = on;"

var (
	minMigrationPause = testmode.Timeout(250 * time.Millisecond)
	maxMigrationPause = testmode.Timeout(4 * time.Second)
)

type migratingKey struct{}

// Migrating retries a schema change until it gets its locks. Transactions that begin with the context
// given to change, including those of River's migrator, get migrationSettings.
func (db *DB) Migrating(ctx context.Context, change func(context.Context) error) error {
	for pause := minMigrationPause; ; pause = min(2*pause, maxMigrationPause) {
		err := change(context.WithValue(ctx, migratingKey{}, true))
		if !LockConflict(err) {
			return err
		}
		if pause > minMigrationPause {
			db.log.Warn("a migration is waiting for tables that are in use, such as by pg_dump, and keeps trying", "longest_user", db.oldestLockHolder(ctx))
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
		_, _ = db.Pool.DB.ExecContext(ctx, evictAutovacuum(db.tables)) // if this fails, the next try does too
	}
}

// evictAutovacuum returns SQL that cancels autovacuum on the tables. Autovacuum yields only to a session that has
// waited for deadlock_timeout. This lock mode blocks no reads or writes.
func evictAutovacuum(tables []string) string {
	return `SELECT set_config('lock_timeout', CAST(CAST(setting AS bigint) + 1000 AS text), true) FROM pg_settings WHERE name = 'deadlock_timeout';
	DO $$ DECLARE vacuumed regclass; BEGIN
		FOR vacuumed IN SELECT relation FROM pg_locks JOIN pg_class ON pg_class.oid = relation JOIN pg_namespace ON pg_namespace.oid = relnamespace
			WHERE mode = 'ShareUpdateExclusiveLock' AND granted AND relkind = 'r' AND nspname = ANY (current_schemas(false)) AND ` + inThisDatabase + `
			AND (relname = ANY ('{` + strings.Join(tables, ",") + `}') OR starts_with(relname, '` + riverjobs.TablePrefix + `'))
		LOOP BEGIN
			EXECUTE format('LOCK TABLE %s IN SHARE UPDATE EXCLUSIVE MODE', vacuumed);
		EXCEPTION WHEN lock_not_available OR insufficient_privilege THEN NULL; END; END LOOP;
	END $$`
}

// oldestLockHolder describes the oldest transaction that has a lock on one of the schema's tables, if this role may see it.
func (db *DB) oldestLockHolder(ctx context.Context) (description string) {
	err := db.Pool.NewRaw(`SELECT concat_ws(' ', 'pid', pid, application_name) FROM pg_stat_activity
		WHERE pid IN (SELECT pid FROM pg_locks JOIN pg_class ON pg_class.oid = relation
			WHERE relnamespace = CAST(? AS regnamespace) AND `+inThisDatabase+`)
		ORDER BY xact_start NULLS FIRST LIMIT 1`, quoted(db.Schema.Name)).Scan(ctx, &description)
	if err != nil {
		return "unknown"
	}
	return description
}

// ApplyMigration runs a migration's script and the statement that records it, in one transaction.
func (db *DB) ApplyMigration(ctx context.Context, script, record string) error {
	// Sent as one message, it commits without waiting for this process, which could freeze while whole tables are locked.
	script = migrationSettings + "SET LOCAL search_path = " + quoted(db.Schema.Name) + ";\n" + lockTablesOf(script) + script + ";\n" + record
	return db.Migrating(ctx, func(ctx context.Context) error {
		_, err := db.Pool.DB.ExecContext(ctx, script)
		return err
	})
}

var lockedTable = regexp.MustCompile(`(?:ALTER TABLE|REFERENCES|INDEX [\w ]+? ON) (\w+)`)

// lockTablesOf returns SQL that locks all existing tables that a script would lock one by one. On a busy node some query
// nearly always holds the script's next table while it waits for an earlier one. So this never waits while it holds a
// table: if one is busy, it releases the others, waits for that one, and starts again.
func lockTablesOf(script string) string {
	var tables []string
	for _, match := range lockedTable.FindAllStringSubmatch(script, -1) {
		tables = append(tables, match[1])
	}
	return `DO $$ DECLARE
		deadline timestamptz := clock_timestamp() + CAST(current_setting('lock_timeout') AS interval);
		busy regclass;
	BEGIN
		LOOP BEGIN
			IF busy IS NOT NULL THEN EXECUTE format('LOCK TABLE %s', busy); END IF;
			FOR busy IN SELECT to_regclass(name) FROM unnest(CAST('{` + strings.Join(tables, ",") + `}' AS text[])) AS name WHERE to_regclass(name) IS NOT NULL LOOP
				EXECUTE format('LOCK TABLE %s NOWAIT', busy);
			END LOOP;
			RETURN;
		EXCEPTION WHEN lock_not_available THEN
			IF clock_timestamp() > deadline THEN RAISE; END IF;
		END; END LOOP;
	END $$;
`
}
