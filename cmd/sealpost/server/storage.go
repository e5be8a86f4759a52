package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/sealpost/sealpost/internal/testmode"
	"github.com/sealpost/sealpost/jobs"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/models/database"
)

// DatabaseFile is the name of the SQLite database in the data folder.
const DatabaseFile = "sealpost.db"

// Storage says where an installation keeps its data. The tags make it a set of flags.
type Storage struct {
	Data      string `default:"data" placeholder:"DIR" help:"The data folder; ./data by default."`
	Database  string `placeholder:"URL" help:"A postgres:// URL, in place of SQLite in the data folder."`
	MasterKey string `placeholder:"KEY" help:"32 bytes in base64. Prefer the environment variable. By default it is in a file in the data folder."`
}

// MustExist keeps a mistyped --data from starting a new installation.
func (s Storage) MustExist() error {
	if _, err := os.Stat(filepath.Join(s.Data, DatabaseFile)); s.Database == "" && err != nil {
		return fmt.Errorf("there is no Sealpost database in %s; name the data folder with --data (%w)", s.Data, err)
	}
	return nil
}

// Lock locks the data folder for one server. The operating system releases the lock if the process dies.
func (s Storage) Lock() (*flock.Flock, error) {
	if err := os.MkdirAll(s.Data, 0o700); err != nil {
		return nil, fmt.Errorf("create the data folder: %w", err)
	}
	lock := flock.New(filepath.Join(s.Data, "server.lock"))
	locked, err := lock.TryLock()
	if err == nil && !locked {
		err = fmt.Errorf("another Sealpost server is already running on the data folder %s; stop it first", s.Data)
	}
	return lock, err
}

// Connect opens the database without migrating it.
func (s Storage) Connect(ctx context.Context) (*database.DB, error) {
	return s.connect(ctx, slog.Default())
}

func (s Storage) connect(ctx context.Context, log *slog.Logger) (*database.DB, error) {
	if s.Database != "" {
		return database.OpenPostgresWithLog(ctx, s.Database, log)
	}
	if err := os.MkdirAll(s.Data, 0o700); err != nil {
		return nil, fmt.Errorf("create the data folder: %w", err)
	}
	return database.OpenSQLite(ctx, filepath.Join(s.Data, DatabaseFile))
}

// Installation is an open, migrated database with its store.
type Installation struct {
	DB    *database.DB
	Queue *jobs.Queue
	Store *models.Store
}

// slowStart is how long Open may take before it logs that it is still waiting.
const slowStart = 5 * time.Second

// Open connects, finds the master key and migrates. It fills in the config's database, key and queue.
func (s Storage) Open(ctx context.Context, config models.Config) (_ *Installation, err error) {
	var in Installation
	slow := time.AfterFunc(testmode.Timeout(slowStart), func() { config.Log.Warn("still waiting for the database to open or migrate") })
	defer slow.Stop()
	if in.DB, err = s.connect(ctx, config.Log); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = in.DB.Close()
		}
	}()
	if in.Queue, err = jobs.NewQueue(in.DB, config.Clock, config.Log); err != nil {
		return nil, err
	}
	config.DB, config.Queue = in.DB, in.Queue
	err = in.DB.Exclusively(ctx, func() (err error) {
		config.MasterKey, err = s.masterKey(ctx, in.DB)
		return err
	})
	if err == nil {
		in.Store, err = models.Open(ctx, config)
	}
	if errors.Is(err, models.ErrWrongMasterKey) {
		err = fmt.Errorf("%w; put the right one in SEALPOST_MASTER_KEY, SEALPOST_MASTER_KEY_FILE or %s. Nothing was changed", err, s.keyFile())
	}
	return &in, err
}

func (in *Installation) Close() error {
	in.Store.Close()
	return in.DB.Close()
}
