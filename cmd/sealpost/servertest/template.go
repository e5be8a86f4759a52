package servertest

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/jobs"
	"github.com/sealpost/sealpost/migrations"
)

// Migrating an empty database costs more than the average test, so servers start on a copy of a migrated one.
// A template has no keys and no data: each server still creates its own.

// migratedStorage is NewStorage with the tables already created.
func migratedStorage(t testing.TB) server.Storage {
	t.Helper()
	storage := SQLiteStorage(t)
	if OnPostgres() {
		storage.Database = createDatabase(t, postgresTemplate(t))
	}
	copySQLiteTemplate(t, storage)
	return storage
}

func migrate(storage server.Storage) error {
	ctx := context.Background()
	db, err := storage.Connect(ctx)
	if err != nil {
		return err
	}
	err = db.Exclusively(ctx, func() error {
		queue, err := jobs.NewQueue(db, &clock.Clock{}, slog.New(slog.DiscardHandler))
		if err != nil {
			return err
		}
		if err := db.Migrate(ctx); err != nil {
			return err
		}
		return queue.Migrate(ctx)
	})
	return errors.Join(err, db.Close())
}

var sqliteTemplate = sync.OnceValues(func() ([]byte, error) {
	folder, err := os.MkdirTemp("", "sealpost-template-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(folder)
	if err := migrate(server.Storage{Data: folder}); err != nil {
		return nil, err
	}
	return os.ReadFile(filepath.Join(folder, server.DatabaseFile))
})

// copySQLiteTemplate does nothing on PostgreSQL, or if the data folder exists.
func copySQLiteTemplate(t testing.TB, storage server.Storage) {
	t.Helper()
	if _, err := os.Stat(storage.Data); storage.Database != "" || storage.Data == "" || err == nil {
		return
	}
	template, err := sqliteTemplate()
	Must(t, err)
	Must(t, os.MkdirAll(storage.Data, 0o700))
	Must(t, os.WriteFile(filepath.Join(storage.Data, server.DatabaseFile), template, 0o600))
}

// postgresTemplateName changes with the migrations, including River's, whose version is in go.mod.
var postgresTemplateName = sync.OnceValues(func() (string, error) {
	content, err := os.ReadFile(filepath.Join(checkout(), "go.mod"))
	if err != nil {
		return "", err
	}
	names, err := fs.Glob(migrations.FS, "*.sql")
	if err != nil {
		return "", err
	}
	for _, name := range names {
		script, err := fs.ReadFile(migrations.FS, name)
		if err != nil {
			return "", err
		}
		content = append(content, script...)
	}
	return fmt.Sprintf("sealpost_template_%.8x", sha256.Sum256(content)), nil
})

var (
	postgresTemplateMutex  sync.Mutex
	postgresTemplateExists bool
)

// postgresTemplate returns the name of the template database, and creates it if needed. It stays on the server for later runs.
func postgresTemplate(t testing.TB) string {
	t.Helper()
	name, err := postgresTemplateName()
	Must(t, err)
	postgresTemplateMutex.Lock()
	defer postgresTemplateMutex.Unlock()
	if postgresTemplateExists {
		return name
	}
	adminURL := NeedPostgres(t)
	admin := Session{dial(t, adminURL), t}
	defer admin.Close(context.Background())
	admin.Do("SELECT pg_advisory_lock(hashtext('" + name + "'))") // against the test processes of other packages
	if admin.Count("SELECT count(*) FROM pg_database WHERE datname = '"+name+"'") == 0 {
		// It gets its name last, so that an interrupted run leaves no incomplete template.
		incomplete := ids.New("sealpost_test_")
		admin.Do("CREATE DATABASE " + incomplete)
		Must(t, migrate(server.Storage{Database: databaseURL(t, adminURL, incomplete)}))
		admin.Do("ALTER DATABASE " + incomplete + " ALLOW_CONNECTIONS false")
		admin.Do("ALTER DATABASE " + incomplete + " RENAME TO " + name)
	}
	postgresTemplateExists = true
	return name
}
