package database

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/riverjobs"
	"github.com/sealpost/sealpost/models/internal/postgres"
)

// Tables lists Sealpost's own tables, each after those that it references.
var Tables = []string{
	"settings", "accounts", "users", "memberships", "tokens", "sign_in_tries", "api_keys", "audit_entries",
	"visits", "alert_addresses", "formats", "recovery_codes", "key_holders", "acme_values", "replays",
	"webhooks", "webhook_revisions", "webhook_stats", "recoveries", "inboxes", "inbox_requests", "event_types",
	"published_types", "events", "event_aliases", "event_terms", "search_index", "deliveries", "attempts", "attempt_times",
	"pauses", "operations", "operation_steps", "domains", "certificates", "issuances", "daily_usage",
	"erasures", "ignored_reports", "commit_marks", "pending_stats", "nodes",
}

// CopyProgress receives how many of a table's rows have been copied. In the last call, done equals total.
type CopyProgress func(table string, done, total int64)

// Copy copies every table of an SQLite database into an empty, migrated PostgreSQL one and checks
// the counts. It is one transaction, so an interruption leaves the target empty.
func Copy(ctx context.Context, from, to *DB, progress CopyProgress) error {
	source, err := from.Read.DB.BeginTx(ctx, &sql.TxOptions{ReadOnly: true})
	if err != nil {
		return err
	}
	defer source.Rollback()
	return to.postgres.InPgxTx(ctx, func(target pgx.Tx) error {
		return copyAll(ctx, source, target, progress)
	})
}

func copyAll(ctx context.Context, source *sql.Tx, target pgx.Tx, progress CopyProgress) error {
	// The session's settings suit a server's short transactions. This one is idle while SQLite counts a large table,
	// and scans whole tables. Releasing the session's advisory lock keeps other nodes from ending it as frozen.
	_, err := target.Exec(ctx, "SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL enable_seqscan = on; SELECT pg_advisory_unlock_all()")
	if err != nil {
		return err
	}
	var used bool
	err = target.QueryRow(ctx, "SELECT EXISTS (SELECT FROM accounts) OR EXISTS (SELECT FROM users)").Scan(&used)
	if err != nil {
		return err
	}
	if used {
		return errors.New("the PostgreSQL database already contains a Sealpost installation; copy into an empty one")
	}
	for _, table := range slices.Backward(Tables) { // a first start has left rows
		if _, err := target.Exec(ctx, "DELETE FROM "+table); err != nil {
			return err
		}
	}
	for _, table := range Tables {
		if err := copyTable(ctx, source, target, table, progress); err != nil {
			return fmt.Errorf("copy %s: %w", table, err)
		}
	}
	var jobs []byte
	err = source.QueryRowContext(ctx, riverjobs.SelectUnsentMessages).Scan(&jobs)
	if err != nil {
		return err
	}
	_, err = target.Exec(ctx, "INSERT INTO settings (name, value) VALUES ($1, $2)", JobsLeftBehind, jobs)
	return err
}

// JobsLeftBehind names the setting that Copy leaves for the store. River's tables differ between
// the databases, so jobs are recreated from the rows that they work on. The setting holds the
// arguments of the jobs that have no such row.
const JobsLeftBehind = "jobs_left_behind"

func copyTable(ctx context.Context, source *sql.Tx, target pgx.Tx, table string, progress CopyProgress) error {
	var total, lastID int64
	const sizeOf = "SELECT count(*), coalesce((SELECT seq FROM sqlite_sequence WHERE name = ?), 0) FROM "
	err := source.QueryRowContext(ctx, sizeOf+table, table).Scan(&total, &lastID)
	if err != nil {
		return err
	}
	rows, err := source.QueryContext(ctx, "SELECT * FROM "+table) //nolint:sqlclosecheck // deferred below; the closure confuses the check
	if err != nil {
		return err
	}
	defer rows.Close()
	types, err := rows.ColumnTypes()
	if err != nil {
		return err
	}
	columns := make([]string, len(types))
	values := make([]any, len(types))
	pointers := make([]any, len(types))
	for i, column := range types {
		columns[i] = column.Name()
		pointers[i] = &values[i]
	}
	var done int64
	err = postgres.CopyRows(ctx, target, table, columns, func() ([]any, error) {
		if !rows.Next() {
			return nil, rows.Err()
		}
		done++
		if done%50_000 == 0 && done < total {
			progress(table, done, total)
		}
		err := rows.Scan(pointers...)
		for i, column := range types {
			if n, ok := values[i].(int64); ok && column.DatabaseTypeName() == "BOOLEAN" {
				values[i] = n != 0
			}
		}
		return values, err
	})
	if err != nil {
		return err
	}
	if err := target.QueryRow(ctx, "SELECT count(*) FROM "+table).Scan(&done); err != nil {
		return err
	}
	if done != total {
		return fmt.Errorf("PostgreSQL has %d rows where SQLite has %d", done, total)
	}
	progress(table, done, total)
	if lastID > 0 {
		_, err = target.Exec(ctx, "SELECT setval(pg_get_serial_sequence($1, 'id'), $2)", table, lastID)
	}
	return err
}
