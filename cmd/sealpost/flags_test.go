package main

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestDocsAndFlagsAgree(t *testing.T) {
	t.Parallel()
	parser, err := kong.New(&cli{})
	Must(t, err)
	page := ReadFile(t, "../../docs/reference/configuration.md")
	documented := regexp.MustCompile(`--[a-z][a-z-]+`).FindAllString(page, -1)
	var flags []string
	for _, command := range parser.Model.Leaves(true) {
		if !strings.Contains(page, command.Path()) {
			t.Errorf("docs/reference/configuration.md lacks the command %s", command.Path())
		}
		for _, flag := range slices.Concat(command.AllFlags(true)...) {
			flags = append(flags, "--"+flag.Name)
			if !slices.Contains(documented, "--"+flag.Name) {
				t.Errorf("docs/reference/configuration.md lacks --%s of %s", flag.Name, command.Path())
			}
		}
	}
	for _, name := range documented {
		if !slices.Contains(flags, name) {
			t.Errorf("docs/reference/configuration.md has %s, which is no flag", name)
		}
	}
}
