// Command sealpost is a self-hosted outbound webhook service.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"syscall"

	"github.com/alecthomas/kong"
)

// version is set by release builds.
var version string

type cli struct {
	Serve   serveCmd   `cmd:"" help:"Run the server."`
	Demo    demoCmd    `cmd:"" help:"Run a throwaway server with sample accounts and traffic."`
	User    userCmd    `cmd:"" help:"Add a user, or get one back in."`
	Publish publishCmd `cmd:"" help:"Publish one event or a JSON Lines file."`
	Outbox  outboxCmd  `cmd:"" help:"Print the SQL of the outbox table."`
	Import  importCmd  `cmd:"" help:"Create accounts and webhooks from a CSV or JSON Lines file."`
	Export  exportCmd  `cmd:"" help:"Print the settings, formats and event types."`
	Apply   applyCmd   `cmd:"" help:"Show how a file from export differs from the server, and apply it."`
	Hook    hookCmd    `cmd:"" help:"Report certificates from an ACME client."`
	Listen  listenCmd  `cmd:"" help:"Run a local receiver that prints each request with its verdict."`
	Verify  verifyCmd  `cmd:"" help:"Check the signature of a captured request."`
	Backup  backupCmd  `cmd:"" help:"Make a consistent copy of the SQLite database, also while serving."`
	Rekey   rekeyCmd   `cmd:"" help:"Change the master key, and if asked the data key."`
	Copy    copyCmd    `cmd:"" help:"Move an SQLite installation to PostgreSQL."`
	Version versionCmd `cmd:"" help:"Print the version."`
}

// clientFlags are the flags of the commands that call a server.
type clientFlags struct {
	URL string `default:"http://127.0.0.1:8080" help:"The server."`
	Key string `help:"An API key. Prefer the environment variable."`
}

// exitStatus is an error that sets the exit status and prints nothing, for a command that has already explained its
// failure.
type exitStatus int

func (e exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

func main() {
	if len(os.Args) == 1 {
		os.Args = append(os.Args, "--help")
	} else if os.Args[1] == "--version" { // a real flag would also be set by SEALPOST_VERSION
		os.Args[1] = "version"
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	var commands cli
	env := &environment{lookup: os.LookupEnv}
	parser := newParser(ctx, &commands, env)
	command, err := parser.Parse(os.Args[1:])
	serving := err == nil && command.Command() == "serve"
	for _, warning := range slices.Concat(env.warnings, unknownVariables(parser.Model, os.Environ(), serving), checkCertFile()) {
		if serving {
			commands.Serve.logger().Warn(warning)
		} else {
			warn(errors.New(warning))
		}
	}
	parser.FatalIfErrorf(env.nameVariables(err))
	err = env.nameVariables(command.Run())
	stop()
	if status, ok := errors.AsType[exitStatus](err); ok {
		os.Exit(int(status))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "sealpost:", err)
		os.Exit(1)
	}
}

func newParser(ctx context.Context, commands *cli, env *environment) *kong.Kong {
	return kong.Must(commands, kong.Name("sealpost"), kong.Description("Sealpost signs and delivers webhooks."),
		kong.Resolvers(kong.ResolverFunc(env.resolve)), kong.ValueFormatter(helpWithVariable), kong.BindTo(ctx, (*context.Context)(nil)),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true}))
}

type versionCmd struct{}

func (versionCmd) Run() error {
	fmt.Println("sealpost", currentVersion())
	return nil
}

func currentVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok && version == "" {
		return info.Main.Version
	}
	return version
}

// openInput opens a file, or standard input for "-". An interrupt ends a read that is waiting.
func openInput(ctx context.Context, name string) (io.ReadCloser, error) {
	if name != "-" {
		return os.Open(name)
	}
	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { writer.CloseWithError(errors.New("interrupted")) })
	go func() {
		_, err := io.Copy(writer, os.Stdin)
		writer.CloseWithError(err)
	}()
	return reader, nil
}

// readInput reads all of openInput's file, which must not be larger than a few events.
func readInput(ctx context.Context, name string) ([]byte, error) {
	return readInputUpTo(ctx, name, 8<<20)
}

func readInputUpTo(ctx context.Context, name string, limit int64) ([]byte, error) {
	input, err := openInput(ctx, name)
	if err != nil {
		return nil, err
	}
	defer input.Close()
	content, err := io.ReadAll(io.LimitReader(input, limit+1))
	if int64(len(content)) > limit {
		return nil, fmt.Errorf("%s is larger than %d MiB", name, limit>>20)
	}
	return content, err
}
