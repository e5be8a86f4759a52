package servertest

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/gofrs/flock"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	"github.com/sealpost/sealpost/internal/testmode"
)

// build writes the binary to a fixed path, so that all test packages share one link: go build leaves an up-to-date file alone.
var build = sync.OnceValues(func() (string, error) {
	source := filepath.Join(checkout(), "cmd", "sealpost")
	// Git worktrees may share one bin folder, so each gets its own subfolder.
	folder := filepath.Join(checkout(), "bin", "_test", fmt.Sprintf("%.4x", sha256.Sum256([]byte(source))))
	// Reading the folder makes go test discard its cached result when a command's source changes.
	if _, err := os.ReadDir(source); err != nil {
		return "", err
	}
	if err := os.MkdirAll(folder, 0o755); err != nil {
		return "", err
	}
	lock := flock.New(filepath.Join(folder, "build.lock"))
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer lock.Close()
	path := filepath.Join(folder, "sealpost")
	command := exec.CommandContext(context.Background(), "go", "build", "-buildvcs=false", "-ldflags=-w "+testmode.LinkerFlag, "-o", path, ".")
	command.Dir = source
	if output, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build: %w\n%s", err, output)
	}
	return path, nil
})

// Binary returns the program to test: TEST_BINARY, or one built from this checkout.
func Binary(t testing.TB) string {
	t.Helper()
	if path := os.Getenv("TEST_BINARY"); path != "" {
		return path
	}
	path, err := build()
	Must(t, err)
	return path
}

// Command is one run of a program.
type Command struct {
	// Program is Binary by default.
	Program string
	Args    []string
	Env     []string
	Stdin   io.Reader
}

// Outcome is the result of a command.
type Outcome struct {
	Status int
	Output string // both streams
}

func (c Command) prepare(t testing.TB) *exec.Cmd {
	t.Helper()
	if c.Program == "" {
		c.Program = Binary(t)
	}
	command := exec.CommandContext(context.Background(), c.Program, c.Args...)
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool {
		name, _, _ := strings.Cut(strings.ToUpper(v), "=")
		return strings.HasPrefix(name, "SEALPOST_") || strings.HasPrefix(name, "OTEL_") || strings.HasSuffix(name, "_PROXY")
	})
	command.Dir, command.Stdin = t.TempDir(), c.Stdin
	command.Env = slices.Concat(inherited, []string{"XDG_STATE_HOME=" + command.Dir}, c.Env)
	return command
}

// Run runs the command to its end.
func (c Command) Run(t testing.TB) Outcome {
	t.Helper()
	command := c.prepare(t)
	output, err := command.CombinedOutput()
	if _, exited := errors.AsType[*exec.ExitError](err); !exited {
		Must(t, err)
	}
	return Outcome{command.ProcessState.ExitCode(), string(output)}
}

// Run runs sealpost with these arguments.
func Run(t testing.TB, args ...string) Outcome {
	t.Helper()
	return Command{Args: args}.Run(t)
}

// Want checks the exit status and that the output has each text.
func (o Outcome) Want(t testing.TB, status int, texts ...string) Outcome {
	t.Helper()
	if o.Status != status {
		t.Fatalf("exit status %d, want %d:\n%s", o.Status, status, o.Output)
	}
	Contains(t, o.Output, texts...)
	return o
}

// Process is a program that runs in the background.
type Process struct {
	// URL and API are set for a server.
	URL string
	API API
	PID int

	t       testing.TB
	command *exec.Cmd
	log     string
	exited  chan struct{}
}

// Start starts the command. It is killed when the test ends.
func (c Command) Start(t testing.TB) *Process {
	t.Helper()
	p := &Process{t: t, command: c.prepare(t), exited: make(chan struct{})}
	p.log = filepath.Join(p.command.Dir, "output")
	output, err := os.Create(p.log)
	Must(t, err)
	defer output.Close()
	p.command.Stdout, p.command.Stderr = output, output
	Must(t, p.command.Start())
	p.PID = p.command.Process.Pid
	go func() {
		_ = p.command.Wait() // Wait reads the status
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.Kill()
		failOnOrphanRepair(t, p.Output())
	})
	return p
}

// Flags returns the storage as arguments.
func Flags(storage server.Storage) []string {
	return []string{"--data", storage.Data, "--database", storage.Database, "--master-key", storage.MasterKey}
}

// Serve starts the real server, which may reach loopback, and waits until it listens.
func Serve(t testing.TB, storage server.Storage, args ...string) *Process {
	t.Helper()
	if _, benchmark := t.(*testing.B); !benchmark { // some measure a first start
		copySQLiteTemplate(t, storage)
	}
	return ServeCommand(storage, args...).Start(t).Listening()
}

// ServeCommand is the command that Serve runs.
func ServeCommand(storage server.Storage, args ...string) Command {
	return Command{Args: slices.Concat([]string{"serve", "--listen", "127.0.0.1:0", "--admin-key", AdminKey, "--allow-network", "127.0.0.0/8"}, Flags(storage), args)}
}

// Listening waits until the program says where it listens.
func (p *Process) Listening() *Process {
	p.t.Helper()
	p.URL = p.Await(`istening on (https?://\S+)\n`)
	p.API = NewAPI(p.t, p.URL, AdminKey)
	return p
}

// Output returns all that the program has written.
func (p *Process) Output() string {
	output, _ := os.ReadFile(p.log)
	return string(output)
}

// Await waits for output that matches the pattern, and returns its last group.
func (p *Process) Await(pattern string) string {
	p.t.Helper()
	var match []string
	Eventually(p.t, "output like "+pattern, func() bool {
		gone := p.Exited()
		if match = regexp.MustCompile(pattern).FindStringSubmatch(p.Output()); match == nil && gone {
			p.t.Fatalf("the program ended without output like %s:\n%s", pattern, p.Output())
		}
		return match != nil
	})
	return match[len(match)-1]
}

// Exited reports whether the program has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Signal sends a signal, unless the program has ended.
func (p *Process) Signal(signal syscall.Signal) { _ = p.command.Process.Signal(signal) }

// Wait waits for the program to end.
func (p *Process) Wait() Outcome {
	p.t.Helper()
	Eventually(p.t, "the program to end", p.Exited)
	return Outcome{p.command.ProcessState.ExitCode(), p.Output()}
}

// Stop sends SIGTERM and expects a clean exit.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	p.Wait().Want(p.t, 0)
}

// Kill is kill -9.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}
