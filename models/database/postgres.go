package database

import (
	"context"
	"database/sql"
	"fmt"
	"log/slog"
	"strings"

	"github.com/sealpost/sealpost/models/internal/postgres"
)

// These types are documented in models/internal/postgres.
type (
	Schema    = postgres.Schema
	HeldLocks = postgres.HeldLocks
	Committer = postgres.Committer
	RowWrite  = postgres.RowWrite
	Rows      = postgres.Rows
)

// OwnTable is a table that every installation has, and that no other program is likely to have.
const OwnTable = postgres.OwnTable

// ErrUnknownOutcome means that the connection broke during a commit, and that the outcome could not be looked up.
var ErrUnknownOutcome = postgres.ErrUnknownOutcome

// OpenPostgres is OpenPostgresWithLog with the default logger.
func OpenPostgres(ctx context.Context, url string) (*DB, error) {
	return OpenPostgresWithLog(ctx, url, slog.Default())
}

// OpenPostgresWithLog connects to a postgres:// URL. It rejects a server that Sealpost cannot work with.
func OpenPostgresWithLog(ctx context.Context, url string, log *slog.Logger) (*DB, error) {
	db := &DB{}
	server, err := postgres.Open(ctx, url, Tables, log, db.reportFailure)
	if err != nil {
		return nil, err
	}
	db.Write, db.Read, db.Listener = server.Pool, server.Pool, server.Listener
	db.backend, db.postgres = server, server
	return db, nil
}

// OnFailure sets the function that is called when a connect fails or a connection stops responding.
func (db *DB) OnFailure(report func(error)) { db.onFailure.Store(&report) }

func (db *DB) reportFailure(err error) {
	if report := db.onFailure.Load(); report != nil {
		(*report)(err)
	}
}

// Schema is the zero value on SQLite.
func (db *DB) Schema() Schema {
	if !db.Postgres() {
		return Schema{}
	}
	return db.postgres.Schema
}

func (db *DB) NewCommitter() *Committer {
	if !db.Postgres() {
		return &Committer{}
	}
	return db.postgres.NewCommitter()
}

// Migrating retries a schema change until it gets its locks. change must begin its transactions with the context it is given.
func (db *DB) Migrating(ctx context.Context, change func(context.Context) error) error {
	if !db.Postgres() {
		return change(ctx)
	}
	return db.postgres.Migrating(ctx, change)
}

// HeldLocks returns the account locks that are held now. It is for PostgreSQL only.
func (db *DB) HeldLocks(ctx context.Context) (HeldLocks, error) {
	return postgres.ReadHeldLocks(ctx, db.Read)
}

// CheckSpace returns an error if PostgreSQL's disk is full.
func (db *DB) CheckSpace(ctx context.Context) error { return postgres.CheckSpace(ctx, db.Write.DB) }

// AfterCommit calls fn if the transaction commits. It is for PostgreSQL only.
func AfterCommit(ctx context.Context, tx *sql.Tx, fn func()) error {
	return postgres.AfterCommit(ctx, tx, fn)
}

// InsertRows returns the RowWrite of an INSERT. Each column is a name and its type in PostgreSQL, such
// as "id bigint". rest follows the values, and has no placeholder.
func InsertRows(table, rest string, columns ...string) *RowWrite {
	var names, places, arrays []string
	for i, column := range columns {
		name, kind, _ := strings.Cut(column, " ")
		names = append(names, name)
		places = append(places, "?")
		arrays = append(arrays, fmt.Sprintf("unnest($%d::%s[])", i+1, kind))
	}
	into := "INSERT INTO " + table + " (" + strings.Join(names, ", ") + ") "
	return &RowWrite{
		One:  into + "VALUES (" + strings.Join(places, ", ") + ") " + rest,
		Many: into + "SELECT " + strings.Join(arrays, ", ") + " " + rest,
	}
}
