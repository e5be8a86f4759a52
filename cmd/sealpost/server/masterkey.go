package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/sealpost/sealpost/internal/atomicfile"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/secretbox"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/models/database"
)

func (s Storage) keyFile() string { return filepath.Join(s.Data, "master.key") }

// nextKeyFile holds the new key during a rekey, from before the database changes until after.
func (s Storage) nextKeyFile() string { return s.keyFile() + ".new" }

// oldKeyFile keeps a key that is replaced, for the backups that were made with it. Each key has its own name.
func (s Storage) oldKeyFile(key secretbox.Key) string {
	return fmt.Sprintf("%s.old-%s-%.4x", s.keyFile(), time.Now().UTC().Format(time.DateOnly), ids.Hash(key.Encode()))
}

func readKey(path string) (secretbox.Key, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return secretbox.Key{}, err
	}
	key, err := secretbox.ParseKey(string(text))
	if err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return key, err
}

func writeKey(path string, key secretbox.Key) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return atomicfile.Write(path, []byte(key.Encode()+"\n"))
}

// masterKey loads the master key. It generates one only for a new database.
func (s Storage) masterKey(ctx context.Context, db *database.DB) (secretbox.Key, error) {
	if s.MasterKey != "" {
		key, err := secretbox.ParseKey(s.MasterKey)
		if err != nil {
			err = fmt.Errorf("SEALPOST_MASTER_KEY or its file: %w", err)
		}
		return key, err
	}
	needed, err := models.NeedsMasterKey(ctx, db)
	if err != nil {
		return secretbox.Key{}, err
	}
	if next, err := readKey(s.nextKeyFile()); err == nil && needed && models.CheckMasterKey(ctx, db, next) == nil {
		return next, atomicfile.Rename(s.nextKeyFile(), s.keyFile()) // finishes a rekey that was interrupted
	}
	key, err := readKey(s.keyFile())
	switch {
	case !errors.Is(err, os.ErrNotExist):
		return key, err
	case needed:
		return key, fmt.Errorf("the master key is missing: this database needs the one it was set up with, in SEALPOST_MASTER_KEY, SEALPOST_MASTER_KEY_FILE or %s. Nothing was changed", s.keyFile())
	}
	key = secretbox.NewKey()
	return key, writeKey(s.keyFile(), key)
}

// Rekey changes the master key. It returns the path of the key file, or "" if the key comes from the environment.
// If it is interrupted at any point, one of the key files still opens the database.
func (s Storage) Rekey(ctx context.Context, in *Installation, key secretbox.Key) (file string, err error) {
	err = in.DB.Exclusively(ctx, func() (err error) {
		file, err = s.changeMasterKey(ctx, in, key, in.Store.Rekey)
		return err
	})
	return file, err
}

// RekeyData is Rekey that also replaces the data key. It returns how many secrets it has re-encrypted.
func (s Storage) RekeyData(ctx context.Context, in *Installation, key secretbox.Key) (file string, secrets int, err error) {
	err = in.DB.Exclusively(ctx, func() (err error) {
		if file, err = s.changeMasterKey(ctx, in, key, in.Store.RekeyData); err != nil {
			return err
		}
		if secrets, err = in.Store.ResealAll(ctx, commandLine); err != nil {
			return fmt.Errorf("the keys were changed, but not every secret is encrypted anew yet; run the same command again: %w", err)
		}
		return nil
	})
	return file, secrets, err
}

var commandLine = models.Operator("command line")

// keyChange binds the database to a master key.
type keyChange func(context.Context, models.Caller, secretbox.Key) error

func (s Storage) changeMasterKey(ctx context.Context, in *Installation, key secretbox.Key, change keyChange) (file string, err error) {
	if old, err := readKey(s.keyFile()); err == nil && models.CheckMasterKey(ctx, in.DB, old) == nil {
		file = s.keyFile()
		if err := writeKey(file, old); err != nil { // such as when it is mounted into a container
			return file, fmt.Errorf("%s cannot be replaced, so nothing was changed; give the key in SEALPOST_MASTER_KEY_FILE, outside the data folder: %w", file, err)
		}
		if err := writeKey(s.oldKeyFile(old), old); err != nil {
			return file, err
		}
		if err := writeKey(s.nextKeyFile(), key); err != nil {
			return file, err
		}
	} else if s.MasterKey == "" {
		return "", errors.New("the master key was changed by another command in the meantime")
	}
	if err := change(ctx, commandLine, key); err != nil || file == "" {
		return file, err
	}
	return file, atomicfile.Rename(s.nextKeyFile(), s.keyFile())
}
