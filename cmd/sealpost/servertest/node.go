package servertest

import (
	"os"
	"path/filepath"
	"testing"
)

// Node returns a command that runs a module, which can import the npm packages of "make tools".
// Without those the test is skipped, but in CI it fails.
func Node(t testing.TB, source string, args ...string) Command {
	t.Helper()
	node := Tool(t, "node")
	packages := filepath.Join(checkout(), "bin", "_peers", "node_modules")
	_, err := os.Stat(packages)
	if err != nil && os.Getenv("CI") == "" {
		t.Skip("run make tools to get the npm packages")
	}
	Must(t, err)
	folder := t.TempDir()
	module := filepath.Join(folder, "main.mjs")
	Must(t, os.Symlink(packages, filepath.Join(folder, "node_modules")))
	Must(t, os.WriteFile(module, []byte(source), 0o600))
	return Command{Program: node, Args: append([]string{module}, args...)}
}
