// Package access owns who may do what: accounts, users, sessions, links, visits, API keys, roles and the
// audit log. It also owns how they are addressed: the portal's settings, mail and alert addresses. It may use storage.
package access

import "github.com/sealpost/sealpost/models/internal/storage"

// Store is this package's part of models.Store.
type Store struct{ core *storage.Store }

// NewStore returns the part.
func NewStore(core *storage.Store) *Store { return &Store{core} }

// Tenant is this package's part of models.Tenant.
type Tenant struct{ permit Permit }

// NewTenant returns the part.
func NewTenant(permit Permit) *Tenant { return &Tenant{permit} }
