package models

import (
	"go/build"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
)

// layers orders the packages of the store from the bottom up. A package may import only those before it.
var layers = strings.Fields(`sqlite postgres storage nodes access cache throttle audit accounts apikeys idempotency ownformats settings notify
	portal auth catalogue certificates webhooks delivery history operations reports`)

func TestPackagesImportOnlyLowerLayers(t *testing.T) {
	folders, err := os.ReadDir("internal")
	if err != nil {
		t.Fatal(err)
	}
	for _, folder := range folders {
		pkg, err := build.ImportDir(path.Join("internal", folder.Name()), 0)
		if err != nil {
			t.Fatal(err)
		}
		layer := slices.Index(layers, pkg.Name)
		if layer < 0 {
			t.Fatalf("add %s to layers", pkg.Name)
		}
		for _, imported := range pkg.Imports {
			if name, ok := strings.CutPrefix(imported, "github.com/sealpost/sealpost/models/internal/"); ok && slices.Index(layers, name) > layer {
				t.Errorf("%s imports %s, which is a higher layer", pkg.Name, name)
			}
		}
	}
}
