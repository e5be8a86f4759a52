package servertest

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

func checkout() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..", "..")
}

// ExampleFormat returns the definition that the docs give under a heading, such as GitHub.
func ExampleFormat(t testing.TB, heading string) string {
	t.Helper()
	return Example(t, "reference/own-formats.md", heading, "json")
}

// Example returns the first code in a language under a heading of the docs.
func Example(t testing.TB, file, heading, language string) string {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(checkout(), "docs", file))
	Must(t, err)
	_, rest, _ := strings.Cut(string(page), "# "+heading+"\n")
	_, rest, _ = strings.Cut(rest, "```"+language+"\n")
	code, _, found := strings.Cut(rest, "```")
	if !found {
		t.Fatalf("the docs have no example for %s", heading)
	}
	return code
}

// Format defines one of the operator's formats, and returns the field that gives it to a webhook.
func (s *Server) Format(name, definition string) string {
	s.API.Do("PUT", "/api/v1/formats/"+name, definition).Want(200)
	return `"format":"` + name + `"`
}
