// Package delivery owns an event's way to its receivers: publishing, batches, lanes, attempts and their
// record, resending and recovery. It has the rule for retries, applies those of webhooks, and
// sends nothing itself; jobs does that. It may use storage, access and webhooks.
package delivery

import (
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Store is this package's part of models.Store.
type Store struct{ core *storage.Store }

// NewStore returns the part.
func NewStore(core *storage.Store) *Store { return &Store{core} }

// Tenant is this package's part of models.Tenant.
type Tenant struct{ permit access.Permit }

// NewTenant returns the part.
func NewTenant(permit access.Permit) *Tenant { return &Tenant{permit} }
