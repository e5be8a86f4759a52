// Package atomicfile writes files atomically: after a crash, a file is either complete or absent.
package atomicfile

import (
	"errors"
	"os"
	"path/filepath"
)

// Write writes content to path with mode 0600.
func Write(path string, content []byte) error {
	return Fill(path, func(temporary string) error { return os.WriteFile(temporary, content, 0o600) })
}

// Fill creates an empty temporary file next to path, calls fill to write it, and renames it to path.
func Fill(path string, fill func(temporary string) error) error {
	file, err := os.CreateTemp(filepath.Dir(path), ".partial-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	if err := errors.Join(fill(file.Name()), file.Sync(), file.Close()); err != nil {
		return err
	}
	return Rename(file.Name(), path)
}

// Rename is os.Rename followed by an fsync of the directory.
func Rename(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(to))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
