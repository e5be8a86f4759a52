package servertest

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
)

// Released returns a file that "make release" has built from the latest release: its binary
// "sealpost", "routes.txt", or for "" the folder with its source. Without those the test is skipped, but in CI it fails.
// Every such test counts as Slow.
func Released(t testing.TB, name string) string {
	t.Helper()
	Slow(t)
	folder := os.Getenv("TEST_RELEASE")
	if folder == "" && os.Getenv("CI") != "" {
		t.Fatal("TEST_RELEASE is not set")
	}
	if folder == "" {
		t.Skip(`"make compat" runs the tests against the latest release`)
	}
	return filepath.Join(folder, name)
}

// ServeWith is Serve for another build, such as the latest release's.
func ServeWith(t testing.TB, program string, storage server.Storage, args ...string) *Process {
	t.Helper()
	command := ServeCommand(storage, args...)
	command.Program = program
	p := command.Start(t).Listening()
	p.API = p.API.Unchecked()
	return p
}
