// Package delivery owns an event's way to its receivers: publishing, batches, lanes, attempts and their
// record, resending and recovery. It has the rule for retries, applies those of webhooks, and
// sends nothing itself; jobs does that. It may use storage, access and webhooks.
package delivery

import (
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

// NewStore returns a Store.
func NewStore(core *storage.Store) *Store { return &Store{core} }

// Tenant has this package's methods of models.Tenant.
type Tenant struct{ permit accounts.Permit }

// NewTenant returns a Tenant.
func NewTenant(permit accounts.Permit) *Tenant { return &Tenant{permit} }
