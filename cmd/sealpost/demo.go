package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/demo"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	"github.com/sealpost/sealpost/internal/clock"
)

type demoCmd struct {
	Listen         string `default:"127.0.0.1:8080" placeholder:"ADDRESS" help:"Where to listen; ${default} by default."`
	PlatformListen string `default:"127.0.0.1:0" placeholder:"ADDRESS" help:"Where the sample platform listens; a free port by default."`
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
	level.Set(slog.LevelError + 1) // while the clock jumps, River logs errors about rows that seem stale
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
	platformURL, stopPlatform, err := c.servePlatform(ctx, d, s.URL)
	if err != nil {
		return errors.Join(err, s.Stop(ctx))
	}
	defer stopPlatform()
	level.Set(slog.LevelError)
	fmt.Printf("\nEach link signs you in once. After that, use the address and the password %s\n\n", d.Password)
	for _, person := range d.People {
		fmt.Printf("  %-8s %-20s %s\n", person.Role, person.Email, person.Link)
	}
	fmt.Printf("\nThe console has the look of a sample platform, which the admin can change under Settings.\n")
	fmt.Printf("That platform's own page, with the portal inside: %s\n", platformURL)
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

// servePlatform uses a different host name from the server's, so that a browser treats the two as separate sites.
func (c *demoCmd) servePlatform(ctx context.Context, d *demo.Demo, serverURL string) (url string, stop func(), _ error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", strings.TrimSpace(c.PlatformListen))
	if err != nil {
		return "", nil, fmt.Errorf("--platform-listen: %w", err)
	}
	addr := listener.Addr().(*net.TCPAddr)
	switch {
	case !addr.IP.IsLoopback() && !addr.IP.IsUnspecified():
		url = "http://" + addr.String()
	case strings.Contains(serverURL, "localhost"):
		url = fmt.Sprintf("http://127.0.0.1:%d", addr.Port)
	default:
		url = fmt.Sprintf("http://localhost:%d", addr.Port)
	}
	site, err := d.Platform(ctx, url)
	if err != nil {
		return "", nil, errors.Join(err, listener.Close())
	}
	web := &http.Server{Handler: site, ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = web.Serve(listener) }() // it ends with stop
	return url, func() { _ = web.Close() }, nil
}
