package database

import (
	"context"
	"errors"
	"fmt"

	"github.com/uptrace/bun/migrate"

	"github.com/sealpost/sealpost/migrations"
)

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

// CheckVersion rejects a database that a newer release has migrated. It writes nothing.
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
	dialect := migrations.SQLite
	if db.Postgres() {
		dialect = migrations.Postgres
	}
	for _, m := range all.Unapplied() {
		script, err := dialect.Script(m.String())
		if err != nil {
			return fmt.Errorf("migration %s: %w", m, err)
		}
		// bun would record the migration after its transaction, and a crash in between would run it twice.
		m.GroupID = all.LastGroupID() + 1
		record := db.Write.NewInsert().Model(&m).ModelTableExpr("bun_migrations").String()
		if err := db.backend.ApplyMigration(ctx, script, record); err != nil {
			return fmt.Errorf("migration %s: %w", m, err)
		}
	}
	return nil
}
