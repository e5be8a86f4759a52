package timetext

import (
	"archive/zip"
	"errors"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestEveryZoneIsFoundInAnyLetterCase(t *testing.T) {
	root, err := exec.CommandContext(t.Context(), "go", "env", "GOROOT").Output()
	if err != nil {
		t.Fatal(err)
	}
	all, err := zip.OpenReader(filepath.Join(strings.TrimSpace(string(root)), "lib", "time", "zoneinfo.zip"))
	if err != nil {
		t.Skip("this Go has no list of zones:", err)
	}
	defer all.Close()
	for _, file := range all.File {
		name := file.Name
		for _, typed := range []string{name, strings.ToLower(name), strings.ToUpper(name), " " + strings.ReplaceAll(name, "_", " ") + "\n"} {
			if zone, err := Zone(typed); err != nil || zone.String() != name {
				t.Errorf("%q gives %v, %v; see irregularWords", typed, zone, err)
			}
		}
	}
}

func TestOnlyAnIANANameIsAZone(t *testing.T) {
	for _, name := range []string{"", "Local", "local", "localtime", "Mars/Base", "Berlin", "Europe", "+01:00", "../etc/passwd", "Europe//Berlin", "posix/Europe/Berlin"} {
		if zone, err := Zone(name); !errors.Is(err, ErrUnknownZone) {
			t.Errorf("%q gives %v, %v", name, zone, err)
		}
	}
}
