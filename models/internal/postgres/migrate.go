package postgres

import (
	"context"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/riverjobs"
	"github.com/sealpost/sealpost/internal/testmode"
)

// While a migration waits for a table, as it does during pg_dump, every other user of that table queues behind it.
// So it has a short lock timeout, and retries. The timeout is also below deadlock_timeout, so that in a
// deadlock the migration fails, and not a serving node.
const migrationLockTimeout = 300 * time.Millisecond

var migrationSettings = fmt.Sprintf("SET LOCAL lock_timeout = %d; SET LOCAL enable_seqscan = on;", migrationLockTimeout.Milliseconds())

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
	settings := migrationSettings + "SET LOCAL search_path = " + quoted(db.Schema.Name) + ";\n"
	// A short wait gets out of deadlocks, and a long one outlasts slow queries. So the tries alternate.
	wait, nextWait := 10*time.Millisecond, migrationLockTimeout
	return db.Migrating(ctx, func(ctx context.Context) error {
		// Sent as one message, it commits without waiting for this process, which could freeze while whole tables are locked.
		_, err := db.Pool.DB.ExecContext(ctx, settings+lockTablesOf(script, wait)+script+";\n"+record)
		wait, nextWait = nextWait, wait
		return err
	})
}

var alteredTable = regexp.MustCompile(`ALTER TABLE (\w+)`)

// lockTablesOf returns SQL that locks the existing tables that a script alters, within one lock_timeout for them all.
//
// On a busy node, some query nearly always holds the script's next table while it waits for an earlier one. So once the
// first table is locked, each other gets at most wait. Then all are released, and it starts again with the busy one.
func lockTablesOf(script string, wait time.Duration) string {
	var tables []string
	for _, match := range alteredTable.FindAllStringSubmatch(script, -1) {
		tables = append(tables, match[1])
	}
	return `DO $$ DECLARE
		timeout text := current_setting('lock_timeout');
		deadline timestamptz := clock_timestamp() + CAST(timeout AS interval);
		tables text[] := '{` + strings.Join(tables, ",") + `}';
		wait_ms int;
		name text;
	BEGIN
		LOOP BEGIN
			FOREACH name IN ARRAY tables LOOP
				CONTINUE WHEN to_regclass(name) IS NULL;
				wait_ms := greatest(1, 1000 * extract(epoch FROM deadline - clock_timestamp()));
				IF name <> tables[1] THEN wait_ms := least(wait_ms, ` + fmt.Sprint(wait.Milliseconds()) + `); END IF;
				PERFORM set_config('lock_timeout', CAST(wait_ms AS text), true);
				EXECUTE format('LOCK TABLE %I', name);
			END LOOP;
			EXIT;
		EXCEPTION WHEN lock_not_available THEN
			IF clock_timestamp() >= deadline THEN RAISE; END IF;
			tables := name || array_remove(tables, name);
		END; END LOOP;
		PERFORM set_config('lock_timeout', timeout, true);
	END $$;
`
}
