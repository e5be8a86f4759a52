// Package webhooks owns what an account has set up: webhooks with their secrets and their cache, test
// inboxes and the catalogue of event types. It also has, as pure functions, the rules that follow from
// a webhook's settings: matching, the circuit breaker, stalls, disabling and alerts. It stores no event
// or delivery. It may use storage, access and certificates.
package webhooks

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
