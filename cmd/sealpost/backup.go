package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	"github.com/sealpost/sealpost/internal/atomicfile"
)

type backupCmd struct {
	server.Storage `embed:""`

	File string `arg:"" help:"The file to create."`
}

// Run neither migrates nor needs the master key, so a new release can back up an old database.
func (c *backupCmd) Run(ctx context.Context) error {
	if c.Database != "" {
		return errors.New("backup is for SQLite; back PostgreSQL up with pg_dump, and keep the master key beside it")
	}
	if err := c.MustExist(); err != nil {
		return err
	}
	if _, err := os.Lstat(c.File); err == nil {
		return fmt.Errorf("%s already exists; name a new file", c.File)
	}
	db, err := c.Connect(ctx)
	if err != nil {
		return err
	}
	defer db.Close()
	if err := atomicfile.Fill(c.File, func(temporary string) error { return db.Snapshot(ctx, temporary) }); err != nil {
		return fmt.Errorf("write %s: %w", c.File, err)
	}
	fmt.Printf("Wrote %s. It does not hold the master key; keep that too, somewhere else.\n", c.File)
	return nil
}
