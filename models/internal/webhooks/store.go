// Package webhooks owns what an account has set up: webhooks with their secrets and their cache, test
// inboxes and the catalogue of event types. It also has, as pure functions, the rules that follow from
// a webhook's settings: matching, the circuit breaker, stalls, disabling and alerts. It stores no event
// or delivery. It may use storage, access and certificates.
package webhooks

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
