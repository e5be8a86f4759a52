// Package models is the only way to the database. It knows neither HTTP nor River.
//
// The work is done by the packages under internal, which docs/architecture.md describes. This package embeds their methods
// in Store and Tenant, re-exports their types, and has the few writes that span several of them.
//
// Methods of Store are for the installation and for background jobs. Whatever belongs to an account is reached through a
// Tenant, which limits each query to that account and checks the caller's role.
package models

import (
	"context"
	"errors"

	"github.com/sealpost/sealpost/internal/ownfailure"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/apikeys"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/auth"
	"github.com/sealpost/sealpost/models/internal/catalogue"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/history"
	"github.com/sealpost/sealpost/models/internal/idempotency"
	"github.com/sealpost/sealpost/models/internal/nodes"
	"github.com/sealpost/sealpost/models/internal/notify"
	"github.com/sealpost/sealpost/models/internal/operations"
	"github.com/sealpost/sealpost/models/internal/ownformats"
	"github.com/sealpost/sealpost/models/internal/portal"
	"github.com/sealpost/sealpost/models/internal/reports"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// A struct cannot embed two types of one name, so each gets an alias.
type (
	accountsStore    = accounts.Store
	apikeysStore     = apikeys.Store
	auditStore       = audit.Store
	authStore        = auth.Store
	catalogueStore   = catalogue.Store
	deliveryStore    = delivery.Store
	historyStore     = history.Store
	idempotencyStore = idempotency.Store
	nodesStore       = nodes.Store
	notifyStore      = notify.Store
	operationsStore  = operations.Store
	ownformatsStore  = ownformats.Store
	portalStore      = portal.Store
	reportsStore     = reports.Store
	settingsStore    = settings.Store
	webhooksStore    = webhooks.Store
)

// Store is the only way to the database. It is safe for concurrent use.
type Store struct {
	*accountsStore
	*apikeysStore
	*auditStore
	*authStore
	*catalogueStore
	*deliveryStore
	*historyStore
	*idempotencyStore
	*nodesStore
	*notifyStore
	*operationsStore
	*ownformatsStore
	*portalStore
	*reportsStore
	*settingsStore
	*webhooksStore

	// core is not embedded, so that only the internal packages can start transactions.
	core *storage.Store
}

// Open migrates the database and starts the writer. A database from a newer release, or the wrong
// master key, is refused before anything is changed.
func Open(ctx context.Context, config Config) (*Store, error) {
	core, err := storage.Open(ctx, config, restoreJobs)
	if err != nil {
		return nil, err
	}
	return &Store{
		accountsStore:    accounts.NewStore(core),
		apikeysStore:     apikeys.NewStore(core),
		auditStore:       audit.NewStore(core),
		authStore:        auth.NewStore(core),
		catalogueStore:   catalogue.NewStore(core),
		deliveryStore:    delivery.NewStore(core),
		historyStore:     history.NewStore(core),
		idempotencyStore: idempotency.NewStore(core),
		nodesStore:       nodes.NewStore(core),
		notifyStore:      notify.NewStore(core),
		operationsStore:  operations.NewStore(core),
		ownformatsStore:  ownformats.NewStore(core),
		portalStore:      portal.NewStore(core, auth.Makers),
		reportsStore:     reports.NewStore(core),
		settingsStore:    settings.NewStore(core),
		webhooksStore:    webhooks.NewStore(core),
		core:             core,
	}, nil
}

// Close waits for the write in progress and stops the writer. The database stays open.
func (s *Store) Close() { s.core.Close() }

// Now is the time by the store's clock.
func (s *Store) Now() Time { return s.core.Now() }

// OwnFailures returns the record of this process's own failures.
func (s *Store) OwnFailures() *ownfailure.Record { return s.core.OwnFailures() }

// URL returns the address of a console path.
func (s *Store) URL(path string) string { return s.core.URL(path) }

// BasePath is the path of the public URL, such as /webhooks, or "".
func (s *Store) BasePath() string { return s.core.BasePath() }

// SendsMail reports whether links and alerts also go out by e-mail.
func (s *Store) SendsMail() bool { return s.core.SendsMail() }

// Ready reports whether the database takes writes. It tries one at most twice a second.
func (s *Store) Ready(ctx context.Context) error { return s.core.Ready(ctx) }

// SaveNodeState stores what this server keeps in memory. A server calls it every KeyUseDelay, and as it stops.
func (s *Store) SaveNodeState(ctx context.Context) error {
	return errors.Join(s.SaveKeyUses(ctx), s.core.RenewKeyHolder(ctx))
}

// TakesPasswords reports whether users can sign in with a password.
func (s *Store) TakesPasswords() bool { return !s.core.Config.NoPasswords }
