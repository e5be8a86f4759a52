// Package systemtest has the helpers that several test packages under cmd/sealpost share.
// Unlike those of servertest, they are not a public API.
package systemtest

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/testmode"
)

func WriteFile(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	Must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func ReadFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	Must(t, err)
	return string(content)
}

func MasterKeyFile(storage server.Storage) string { return filepath.Join(storage.Data, "master.key") }

// RunOn runs a command that opens the data folder, with Password on its standard input.
func RunOn(t *testing.T, storage server.Storage, args ...string) Outcome {
	t.Helper()
	return RunProgramOn(t, Binary(t), storage, args...)
}

func RunProgramOn(t *testing.T, program string, storage server.Storage, args ...string) Outcome {
	t.Helper()
	return Command{Program: program, Args: slices.Concat(args, Flags(storage)), Stdin: strings.NewReader(Password + "\r\n")}.Run(t)
}

// ClientCommand returns a client command for the account "acme".
func ClientCommand(url string, args ...string) Command {
	return Command{Args: args, Env: []string{"SEALPOST_URL=" + url, "SEALPOST_KEY=" + AdminKey, "SEALPOST_ACCOUNT=acme"}}
}

func RunHook(t *testing.T, url string, env []string, args ...string) Outcome {
	t.Helper()
	command := ClientCommand(url, append([]string{"hook"}, args...)...)
	command.Env = append(command.Env, env...)
	return command.Run(t)
}

// Speedup is what WithShortTimeouts divides timeouts by. With more, a busy machine would hit them by accident.
const Speedup = 2

// WithShortTimeouts is for a test that waits for one of the server's timeouts.
func WithShortTimeouts(command Command) Command {
	command.Env = append(command.Env, testmode.SpeedupVariable+"="+strconv.Itoa(Speedup))
	return command
}
