// Package storage has the group commit, transactions, tasks, the data key, paging, time, the kinds of
// error and input validation. It knows no entity, and may use only database and postgres.
package storage

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/logging"
	"github.com/sealpost/sealpost/internal/outbox"
	"github.com/sealpost/sealpost/internal/ownfailure"
	"github.com/sealpost/sealpost/internal/secretbox"
	"github.com/sealpost/sealpost/models/database"
)

type Config struct {
	DB        *database.DB
	MasterKey secretbox.Key
	Queue     Queue
	Clock     *clock.Clock
	Log       *slog.Logger
	// PublicURL is where browsers reach the console, without a trailing slash.
	PublicURL   string
	MaxWebhooks int
	// AlertAccount is the key of the operator's account, which gets the alerts about other accounts' webhooks.
	AlertAccount string
	// Mail says whether an SMTP server is configured.
	Mail bool
	// Serves marks a server. A server keeps working after a rekey, while a command may have to be run again.
	Serves bool
	// KeyRate is the most requests a second for one account key, or 0.
	KeyRate int
	// NoPasswords turns off signing in with a password.
	NoPasswords bool
	// Outbox is the platform's table, or nil. The store only reports on it.
	Outbox *outbox.Table
	// TransactionTimeout is how long the writer may spend on one transaction, 20 seconds by default.
	TransactionTimeout time.Duration
}

// Store is the only access to the database. It is safe for concurrent use.
type Store struct {
	Config Config
	DB     *database.DB
	Log    *slog.Logger

	keys        keyRing
	ownFailures *ownfailure.Record
	writer      *writer
	contention  contention
	probe       readyProbe
	shared      sync.Map // each package's own state, by its type
}

// Open migrates the database and starts the writer. It calls prepare before any other process can
// use the database. It rejects a database from a newer release, or the wrong master key, before it changes anything.
func Open(ctx context.Context, config Config, prepare func(context.Context, *Store) error) (*Store, error) {
	s := &Store{Config: config, DB: config.DB, Log: logging.Quiet(config.Log)}
	s.ownFailures = ownfailure.NewRecord(config.Log, config.Clock.Now)
	s.DB.OnFailure(func(err error) { s.ownFailures.Add(ownfailure.Database, err) })
	s.startWriters()
	err := s.DB.Exclusively(ctx, func() (err error) {
		if err := s.DB.CheckVersion(ctx); err != nil {
			return err
		}
		if err := CheckMasterKey(ctx, s.DB, config.MasterKey); err != nil {
			return err
		}
		if err := s.DB.Migrate(ctx); err != nil {
			return err
		}
		if err := config.Queue.Migrate(ctx); err != nil {
			return err
		}
		if err := s.openKeys(ctx); err != nil {
			return err
		}
		return prepare(ctx, s)
	})
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Close waits for the write in progress and stops the writer. The database stays open.
func (s *Store) Close() { s.writer.stop() }

// Now is the time by the store's clock.
func (s *Store) Now() Time { return TimeOf(s.Config.Clock.Now()) }

// OwnFailures returns the record of this process's own failures.
func (s *Store) OwnFailures() *ownfailure.Record { return s.ownFailures }

// URL returns the address of a console path.
func (s *Store) URL(path string) string { return s.Config.PublicURL + path }

// BasePath is the path of the public URL, such as /webhooks, or "".
func (s *Store) BasePath() string {
	_, address, _ := strings.Cut(s.Config.PublicURL, "://")
	if slash := strings.IndexByte(address, '/'); slash >= 0 {
		return address[slash:]
	}
	return ""
}

// SendsMail reports whether links and alerts also go out by e-mail.
func (s *Store) SendsMail() bool { return s.Config.Mail }
