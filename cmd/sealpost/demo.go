package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/demo"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	"github.com/sealpost/sealpost/internal/clock"
)

type demoCmd struct {
	Listen string `default:"127.0.0.1:8080" placeholder:"ADDRESS" help:"Where to listen; ${default} by default."`
}

func (c *demoCmd) Run(ctx context.Context) error {
	folder, err := os.MkdirTemp("", "sealpost-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	config := server.Defaults()
	config.Data, config.Listen = folder, c.Listen
	var level slog.LevelVar
	level.Set(slog.LevelError + 1) // while the clock jumps, River takes its own rows for stale and says so
	env := server.Environment{Log: slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: &level})), Clock: &clock.Clock{}, Version: currentVersion()}
	s, err := server.Start(ctx, config, env)
	if err != nil {
		return err
	}
	fmt.Println("Sending a week of traffic to test inboxes…")
	d, err := demo.Seed(ctx, s.Store, env.Clock)
	if err != nil {
		return errors.Join(err, s.Stop(ctx))
	}
	level.Set(slog.LevelError)
	fmt.Printf("\nEach link signs you in once. After that, use the address and the password %s\n\n", d.Password)
	for _, person := range d.People {
		fmt.Printf("  %-8s %-20s %s\n", person.Role, person.Email, person.Link)
	}
	fmt.Printf("\nAdmin API key: %s\nNothing leaves this machine, and Ctrl-C removes it all.\nSealpost is listening on %s\n", d.AdminKey, s.URL)
	go func() {
		for ctx.Err() == nil {
			if err := d.Tick(ctx); err != nil && ctx.Err() == nil {
				env.Log.Error("could not publish the demo's traffic", "error", err)
			}
			time.Sleep(4 * time.Second)
		}
	}()
	return runUntilStopped(ctx, s, env.Log)
}
