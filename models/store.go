// Package models holds Sealpost's entities, their rules and the store. It knows neither HTTP nor River.
//
// Methods of Store serve the installation or a background job. Whatever belongs to an account is
// reached through a Tenant, which binds each query to that account and checks the caller's role.
package models

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/logging"
	"github.com/sealpost/sealpost/internal/secretbox"
	"github.com/sealpost/sealpost/internal/trouble"
	"github.com/sealpost/sealpost/models/database"
)

// Config is what a Store needs.
type Config struct {
	DB        *database.DB
	MasterKey secretbox.Key
	Queue     Queue
	Clock     *clock.Clock
	Log       *slog.Logger
	// PublicURL is where browsers reach the console, without a trailing slash.
	PublicURL   string
	MaxWebhooks int
	// AlertAccount is the key of the operator's account, which hears about others' failing webhooks.
	AlertAccount string
	// Mail says whether an SMTP server is configured.
	Mail bool
}

// Store is the only way to the database. It is safe for concurrent use.
type Store struct {
	config  Config
	db      *database.DB
	log     *slog.Logger
	dataKey secretbox.Key
	trouble *trouble.Record

	writer     writer
	webhooks   webhookCache
	callers    memo[string, Caller] // by the key's hash
	accounts   memo[string, Account]
	knownTypes sync.Map // event types that need no entry in the catalogue
	probe      readyProbe
}

// Open migrates the database and starts the writer. A database from a newer release, or the wrong
// master key, is refused before anything is changed.
func Open(ctx context.Context, config Config) (*Store, error) {
	s := &Store{config: config, db: config.DB, log: logging.Quiet(config.Log)}
	s.trouble = trouble.NewRecord(config.Log, config.Clock.Now)
	s.db.OnFailure(func(err error) { s.trouble.Add(trouble.Database, err) })
	s.startWriter()
	err := s.db.Exclusively(ctx, func() (err error) {
		if err := s.db.CheckVersion(ctx); err != nil {
			return err
		}
		if err := CheckMasterKey(ctx, s.db, config.MasterKey); err != nil {
			return err
		}
		if err := s.db.Migrate(ctx); err != nil {
			return err
		}
		if err := config.Queue.Migrate(ctx); err != nil {
			return err
		}
		if s.dataKey, err = s.loadDataKey(ctx); err != nil {
			return err
		}
		return s.restoreJobs(ctx)
	})
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Close waits for the write in progress and stops the writer. The database stays open.
func (s *Store) Close() { s.stopWriter() }

// Now is the time by the store's clock.
func (s *Store) Now() Time { return TimeOf(s.config.Clock.Now()) }

// Trouble returns the record of this process's own failures.
func (s *Store) Trouble() *trouble.Record { return s.trouble }

// URL returns the address of a console path.
func (s *Store) URL(path string) string { return s.config.PublicURL + path }

// SendsMail reports whether links and alerts also go out by e-mail.
func (s *Store) SendsMail() bool { return s.config.Mail }

type readyProbe struct {
	sync.Mutex
	at  time.Time
	err error
}

// Ready reports whether the database takes writes. It tries one at most twice a second.
func (s *Store) Ready(ctx context.Context) error {
	s.probe.Lock()
	defer s.probe.Unlock()
	if time.Since(s.probe.at) > 500*time.Millisecond {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
		defer cancel()
		s.probe.err = s.write(ctx, installation, func(tx *txn) error {
			return tx.putSetting("ready_at", []byte(tx.now.Std().String()))
		})
		s.probe.at = time.Now()
	}
	return s.probe.err
}
