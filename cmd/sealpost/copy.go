package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/jobs"
	"github.com/sealpost/sealpost/models/database"
)

type copyCmd struct {
	Data      string `default:"data" placeholder:"DIR" help:"The data folder. Its server must be stopped."`
	MasterKey string `placeholder:"KEY" help:"The master key, unless it is in the data folder."`
	To        string `required:"" placeholder:"URL" help:"The postgres:// URL of an empty database."`
}

func (c *copyCmd) Run(ctx context.Context) error {
	source := server.Storage{Data: c.Data, MasterKey: c.MasterKey}
	if err := source.MustExist(); err != nil {
		return err
	}
	lock, err := source.Lock() // a running server would accept events that the copy misses
	if err != nil {
		return err
	}
	defer lock.Close()
	from, err := open(ctx, source, "")
	if err != nil {
		return err
	}
	defer from.Close()
	if err := c.copy(ctx, from.DB); err != nil {
		return err
	}
	// Opening the copy recreates its jobs, and proves that the master key works for it.
	to, err := open(ctx, server.Storage{Data: c.Data, MasterKey: c.MasterKey, Database: c.To}, "")
	if err != nil {
		return err
	}
	fmt.Println("Every table has as many rows in PostgreSQL as in SQLite.\nStart the server with --database and the same master key. Do not start it on SQLite again: it would send the same retries.")
	return to.Close()
}

func (c *copyCmd) copy(ctx context.Context, from *database.DB) error {
	to, err := database.OpenPostgres(ctx, c.To)
	if err != nil {
		return err
	}
	defer to.Close()
	queue, err := jobs.NewQueue(to, &clock.Clock{}, slog.Default())
	if err != nil {
		return err
	}
	return to.Exclusively(ctx, func() error {
		if err := to.CheckVersion(ctx); err != nil {
			return err
		}
		if err := errors.Join(to.Migrate(ctx), queue.Migrate(ctx)); err != nil {
			return err
		}
		return database.Copy(ctx, from, to, func(table string, done, total int64) { fmt.Printf("%-18s %d of %d\n", table, done, total) })
	})
}
