// Package webhooks stores webhooks and test inboxes. It also has, as pure functions, the rules that follow from a webhook's
// settings: which events match, when it may send, the circuit breaker, disabling and alerts.
package webhooks

import (
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

func NewStore(core *storage.Store) *Store { return &Store{core} }

// Tenant has this package's methods of models.Tenant.
type Tenant struct{ permit accounts.Permit }

func NewTenant(permit accounts.Permit) *Tenant { return &Tenant{permit} }
