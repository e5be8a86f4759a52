package guides

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestGuideWithPostgreSQL(t *testing.T) {
	t.Parallel()
	runWithService(t, "move-to-postgresql.md", "needs PostgreSQL", "postgres://sealpost:PASSWORD@db.example.com/sealpost", NewPostgres(t))
}

func TestGuideWithAnOutbox(t *testing.T) {
	t.Parallel()
	Tool(t, "psql")
	runWithService(t, "reliable-publishing.md", "needs PostgreSQL", "postgres://app:PASSWORD@db.example.com/app", NewPostgres(t))
}

func TestGuideWithAProvider(t *testing.T) {
	t.Parallel()
	runWithService(t, "single-sign-on.md", "needs a provider", "https://login.example.com", NewProvider(t).URL)
}

// runWithService runs a guide including the blocks that TestGuides skips for the given reason. It replaces the
// service's documented URL with the actual one.
func runWithService(t *testing.T, name, reason, documented, actual string) {
	t.Helper()
	page := readFile(t, repository+"/docs/guides/"+name)
	skip := "<!-- test: skip: " + reason + " -->"
	Contains(t, page, skip, documented)
	// The URL goes through a file, because runGuide replaces every loopback port in the script.
	file := filepath.Join(t.TempDir(), "url")
	Must(t, os.WriteFile(file, []byte(actual), 0o600))
	steps, err := parseGuide(name, strings.NewReplacer(skip, "", ", "+reason+" -->", " -->", documented, "$(cat "+quote(file)+")").Replace(page))
	Must(t, err)
	runGuide(t, steps).Want(t, 0)
}
