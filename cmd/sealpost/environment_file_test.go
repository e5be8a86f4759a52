package main

import (
	"slices"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/textenc/texttest"
)

func TestEverySecretCanComeFromAFile(t *testing.T) {
	const secret = "postgres://me:gr%C3%B6%C3%9Fe@db/é"
	unseen := slices.Clone(secretFlags)
	everyFlag(t, func(t *testing.T, f commandFlag) {
		if !slices.Contains(secretFlags, f.Name) {
			return
		}
		unseen = slices.DeleteFunc(unseen, func(name string) bool { return name == f.Name })
		variable := variableOf(f.Name)
		for name, saved := range texttest.Saved(secret + "\n") {
			if got, err := f.parse(map[string]string{variable + fileSuffix: WriteFile(t, "secret", saved)}); got != secret || err != nil {
				t.Errorf("%s: got %q, %v", name, got, err)
			}
		}
		if got, err := f.parse(map[string]string{variable: "wins", variable + fileSuffix: "/missing"}); got != "wins" || err != nil {
			t.Errorf("with both variables, got %q, %v", got, err)
		}
		for path, cause := range map[string]string{WriteFile(t, "empty", "\n"): "is empty", "hunter2": "no such file"} {
			_, err := f.parse(map[string]string{variable + fileSuffix: path})
			if err == nil {
				t.Fatalf("%s was accepted", path)
			}
			Contains(t, err.Error(), variable+fileSuffix, cause)
			Lacks(t, err.Error(), "hunter2")
		}
	})
	if len(unseen) > 0 {
		t.Errorf("these are no flags: %v", unseen)
	}
}
