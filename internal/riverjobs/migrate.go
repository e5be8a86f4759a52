package riverjobs

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/riverqueue/river/rivermigrate"
	"github.com/uptrace/bun"
)

// Schemas describes the installation's search path on PostgreSQL.
type Schemas struct {
	// Own has Sealpost's tables. Jobs has River's if those in Own belong to another program.
	Own, Jobs string
	// Others is the rest of the connection's original search path.
	Others []string
	// MarkerTable exists in every schema that holds a Sealpost installation.
	MarkerTable string
}

// Migrate brings River's tables up to date.
func (q *Queue) Migrate(ctx context.Context, s Schemas) error {
	if q.DB.Postgres() {
		if err := q.leaveSharedTables(ctx, s); err != nil {
			return fmt.Errorf("separate Sealpost's jobs from another program's: %w", err)
		}
	}
	if err := q.migrate(ctx, s, nil); err != nil || !q.DB.Postgres() {
		return err
	}
	return q.dropSearchIndexes(ctx)
}

// dropSearchIndexes drops River's GIN indexes, which are for finding jobs by their arguments or metadata. Neither River nor
// Sealpost does that. They have an entry for each delivery, and never shrink: a GIN index keeps every key that it has seen.
func (q *Queue) dropSearchIndexes(ctx context.Context) error {
	var indexes []string
	const query = `SELECT CAST(CAST(indexrelid AS regclass) AS text) FROM pg_index JOIN pg_class ON oid = indexrelid
		WHERE indrelid = CAST('river_job' AS regclass) AND relname IN ('river_job_args_index', 'river_job_metadata_index') AND pg_has_role(relowner, 'USAGE')`
	if err := q.Read.NewRaw(query).Scan(ctx, &indexes); err != nil || len(indexes) == 0 {
		return err
	}
	return q.DB.Migrating(ctx, func(ctx context.Context) error {
		return q.Write.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error {
			_, err := tx.Tx.ExecContext(ctx, "DROP INDEX IF EXISTS "+strings.Join(indexes, ", "))
			return err
		})
	})
}

func (q *Queue) migrate(ctx context.Context, s Schemas, options *rivermigrate.MigrateOpts) error {
	config := &rivermigrate.Config{Logger: q.Log}
	if q.DB.Postgres() {
		// If the jobs have a schema to themselves, River must not use tables that it finds later on the search path.
		if err := q.Read.NewRaw("SELECT coalesce(nullif(current_schema(), ?), '')", s.Own).Scan(ctx, &config.Schema); err != nil {
			return err
		}
	}
	migrator, err := rivermigrate.New(q.driver, config)
	if err != nil {
		return err
	}
	return q.DB.Migrating(ctx, func(ctx context.Context) error {
		if _, err := migrator.Migrate(ctx, rivermigrate.DirectionUp, options); err != nil {
			return fmt.Errorf("migrate the job queue: %w", err)
		}
		return nil
	})
}

// Two programs cannot share River's tables: they would elect one leader, which discards jobs of unknown
// kinds. Earlier releases used whichever tables the search path led to. Such an installation gets its own tables,
// and its jobs are moved there.
const (
	// sharedSetting names the schema of the shared tables, for as long as an older node may add jobs there.
	sharedSetting = "shared_job_schema"
	// idGap keeps the ids of new jobs from colliding with those of moved jobs.
	idGap = 1 << 30
	// jobTableVersion is River's migration that creates river_job.
	jobTableVersion = 2
)

func (q *Queue) leaveSharedTables(ctx context.Context, s Schemas) error {
	schema, err := q.sharedSchema(ctx, s)
	if err != nil || schema == "" {
		return err
	}
	shared := bun.Safe(pgx.Identifier{schema, "river_job"}.Sanitize())
	found, err := q.DB.HasTable(ctx, string(shared))
	if err != nil {
		return err
	}
	var moved int64
	if found {
		if err := q.createOwnTables(ctx, s, shared); err != nil {
			return err
		}
		if moved, err = q.moveJobs(ctx, s, schema, shared); err != nil {
			return err
		}
	}
	if moved > 0 {
		q.Log.Warn("Sealpost shared River's tables with another program, and has moved its jobs to tables of its own", "from", schema, "jobs", moved)
		return nil
	}
	_, err = q.Write.ExecContext(ctx, "DELETE FROM settings WHERE name = ?", sharedSetting)
	return err
}

// sharedSchema returns the schema whose tables the installation shares or has shared, or "". It saves the result in sharedSetting.
func (q *Queue) sharedSchema(ctx context.Context, s Schemas) (schema string, err error) {
	var used bool // the data key is made after River's tables
	const stored = `SELECT coalesce((SELECT convert_from(value, 'UTF8') FROM settings WHERE name = ?), ''),
		EXISTS (SELECT FROM settings WHERE name = 'data_key')`
	if err := q.Read.NewRaw(stored, sharedSetting).Scan(ctx, &schema, &used); err != nil || schema != "" || !used {
		return schema, err
	}
	schema, err = q.firstWithJobTable(ctx, append([]string{s.Jobs, s.Own}, s.Others...))
	if err != nil || schema == "" || schema == s.Jobs {
		return "", err
	}
	if schema == s.Own {
		if foreign, err := q.hasForeignQueues(ctx); err != nil || !foreign {
			return "", err
		}
	}
	return schema, q.Write.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error {
		if schema == s.Own {
			if err := createJobSchema(ctx, tx, s); err != nil {
				return err
			}
		}
		_, err := tx.ExecContext(ctx, "INSERT INTO settings (name, value) VALUES (?, ?)", sharedSetting, []byte(schema))
		return err
	})
}

func (q *Queue) firstWithJobTable(ctx context.Context, schemas []string) (string, error) {
	var with []string
	const query = "SELECT nspname FROM pg_namespace JOIN pg_class ON relnamespace = pg_namespace.oid WHERE relname = 'river_job'"
	if err := q.Read.NewRaw(query).Scan(ctx, &with); err != nil {
		return "", err
	}
	for _, schema := range schemas {
		if slices.Contains(with, schema) {
			return schema, nil
		}
	}
	return "", nil
}

func (q *Queue) hasForeignQueues(ctx context.Context) (foreign bool, err error) {
	const query = "SELECT EXISTS (SELECT FROM river_queue WHERE name NOT IN (?0)) OR EXISTS (SELECT FROM river_job WHERE queue NOT IN (?0))"
	err = q.Read.NewRaw(query, bun.List(queues)).Scan(ctx, &foreign)
	return foreign, err
}

// createJobSchema adds the schema that comes first on the sessions' search path.
func createJobSchema(ctx context.Context, tx bun.Tx, s Schemas) error {
	name := pgx.Identifier{s.Jobs}.Sanitize()
	var exists bool
	var role string
	if err := tx.NewRaw("SELECT to_regnamespace(?) IS NOT NULL, quote_ident(current_user)", name).Scan(ctx, &exists, &role); err != nil || exists {
		return err
	}
	if _, err := tx.Tx.ExecContext(ctx, "CREATE SCHEMA "+name); err != nil {
		return fmt.Errorf("both use River's tables in the schema %s; run CREATE SCHEMA %s AUTHORIZATION %s, and start again (%w)", s.Own, name, role, err)
	}
	return nil
}

// createOwnTables advances the id sequence before the table can accept a job, because an older node may insert one at any time.
func (q *Queue) createOwnTables(ctx context.Context, s Schemas, shared bun.Safe) error {
	var exists bool
	err := q.Read.NewRaw("SELECT to_regclass(quote_ident(current_schema()) || '.river_job') IS NOT NULL").Scan(ctx, &exists)
	if err == nil && !exists {
		err = q.migrate(ctx, s, &rivermigrate.MigrateOpts{TargetVersion: jobTableVersion})
	}
	if err != nil {
		return err
	}
	const skipIDs = "SELECT setval('river_job_id_seq', (SELECT coalesce(max(id), 0) FROM ?0) + ?1) FROM river_job_id_seq WHERE last_value < ?1"
	if _, err := q.Write.ExecContext(ctx, skipIDs, shared, idGap); err != nil {
		return err
	}
	return q.migrate(ctx, s, nil)
}

// moveOwnJobs recognizes Sealpost's jobs by their queue, kind and max_attempts. If the other program is a second
// installation (?1), that is ambiguous: only lane jobs move, and the orphan check recreates the rest.
// Periodic jobs, which have a unique key, are dropped; River inserts them again.
const moveOwnJobs = `WITH moved AS (
		DELETE FROM ?0 WHERE finalized_at IS NULL AND queue IN (?2) AND CASE
			WHEN kind = 'lane' THEN id IN (SELECT lane_job FROM webhooks)
			WHEN ?1 THEN false
			WHEN kind = 'mail' THEN max_attempts = ?4 AND args -> 'sealed' IS NOT NULL
			WHEN kind = 'purge' THEN max_attempts = ?3 AND args ->> 'account_id' NOT IN (SELECT CAST(id AS text) FROM accounts)
			ELSE max_attempts = ?3 AND kind IN ('deliver', 'recover', 'alert', 'hide_url', 'prune', 'expire', 'index')
		END RETURNING *)
	INSERT INTO river_job (id, state, kind, queue, priority, args, attempt, max_attempts, attempted_at, attempted_by, created_at, scheduled_at)
	SELECT id, CAST(CAST(state AS text) AS river_job_state), kind, queue, priority, args, attempt, max_attempts, attempted_at, attempted_by, created_at, scheduled_at
	FROM moved WHERE unique_key IS NULL`

func (q *Queue) moveJobs(ctx context.Context, s Schemas, schema string, shared bun.Safe) (moved int64, err error) {
	installed, err := q.DB.HasTable(ctx, pgx.Identifier{schema, s.MarkerTable}.Sanitize())
	if err != nil {
		return 0, err
	}
	err = q.Write.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error {
		// This grants nothing new. But any change to a schema invalidates an older node's cached plans, so that it finds the new tables.
		if _, err := tx.Tx.ExecContext(ctx, "GRANT USAGE ON SCHEMA "+pgx.Identifier{s.Own}.Sanitize()+" TO CURRENT_USER"); err != nil {
			return err
		}
		result, err := tx.ExecContext(ctx, moveOwnJobs, shared, installed && schema != s.Own, bun.List(queues), MaxAttempts, MaxMailAttempts)
		if err == nil {
			moved, err = result.RowsAffected()
		}
		return err
	})
	return moved, err
}
