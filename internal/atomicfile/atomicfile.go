// Package atomicfile writes private files that are, after a crash, either whole or absent.
package atomicfile

import (
	"errors"
	"os"
	"path/filepath"
)

// Write puts content at path, readable by its owner alone.
func Write(path string, content []byte) error {
	return Fill(path, func(temporary string) error { return os.WriteFile(temporary, content, 0o600) })
}

// Fill lets fill write an empty file beside path, then puts that file in path's place.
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

// Rename is os.Rename that has reached the disk when it returns.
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
