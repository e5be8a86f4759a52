package models

import (
	"go/build"
	"go/parser"
	"go/token"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// The compiler refuses only a cycle. This holds each package to what its own comment says that it may use.
func TestPackagesUseOnlyWhatTheirCommentsAllow(t *testing.T) {
	folders, err := os.ReadDir("internal")
	if err != nil {
		t.Fatal(err)
	}
	for _, folder := range folders {
		dir := path.Join("internal", folder.Name())
		pkg, err := build.ImportDir(dir, 0)
		if err != nil {
			t.Fatal(err)
		}
		_, allowed, found := strings.Cut(packageComment(t, dir), "may use")
		if !found {
			t.Errorf("the comment of %s does not say what it may use", pkg.Name)
		}
		for _, imported := range pkg.Imports {
			if strings.Contains(imported, "/models/internal/") && !slices.Contains(word.FindAllString(allowed, -1), path.Base(imported)) {
				t.Errorf("%s imports %s, but may use%s", pkg.Name, path.Base(imported), allowed)
			}
		}
	}
}

var word = regexp.MustCompile(`\w+`)

func packageComment(t *testing.T, dir string) (comment string) {
	t.Helper()
	files, err := filepath.Glob(path.Join(dir, "*.go"))
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range files {
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.PackageClauseOnly|parser.ParseComments)
		if err != nil {
			t.Fatal(err)
		}
		comment += file.Doc.Text()
	}
	return strings.Join(strings.Fields(comment), " ")
}
