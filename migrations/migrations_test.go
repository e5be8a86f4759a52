package migrations

import (
	"io/fs"
	"regexp"
	"strings"
	"testing"
)

// firstRolling is the first migration that runs while nodes of the release before it serve.
const firstRolling = "0013"

var (
	comments  = regexp.MustCompile(`--.*|(?s:\$\$.*?\$\$)`)
	newTable  = regexp.MustCompile(`^CREATE TABLE (\w+)`)
	index     = regexp.MustCompile(`^CREATE (?:UNIQUE )?INDEX \w+ ON (\w+)`)
	onlyAdded = regexp.MustCompile(`^(ALTER TABLE \w+ ADD COLUMN \w+ \w+( NOT NULL DEFAULT (''|\d+|FALSE|TRUE))?$|ALTER TABLE \w+ SET \(vacuum_[^)]*\)$|CREATE FUNCTION |CREATE TRIGGER |$)`)
)

// Any other statement could break an older node, or keep a table locked for as long as it takes to read it.
func TestMigrationsOnlyAdd(t *testing.T) {
	files, _ := fs.Glob(FS, "*.sql")
	checked := 0
	for _, file := range files {
		if file < firstRolling {
			continue
		}
		script, err := Postgres.Script(strings.TrimSuffix(file, ".tx.up.sql"))
		if err != nil {
			t.Fatal(err)
		}
		created := map[string]bool{}
		for statement := range strings.SplitSeq(comments.ReplaceAllString(script, ""), ";") {
			statement = strings.Join(strings.Fields(statement), " ")
			checked++
			if table := newTable.FindStringSubmatch(statement); table != nil {
				created[table[1]] = true
			} else if on := index.FindStringSubmatch(statement); (on == nil || !created[on[1]]) && !onlyAdded.MatchString(statement) {
				t.Errorf("%s: %s", file, statement)
			}
		}
	}
	if checked == 0 {
		t.Error("no statement was checked")
	}
}
