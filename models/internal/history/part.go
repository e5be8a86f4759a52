// Package history owns looking back: lists, search, statistics, the state of the queue, and removing
// what is past the retention. It may use storage, access, certificates, webhooks and delivery.
package history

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
