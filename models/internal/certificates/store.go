// Package certificates owns the record of a certificate and the rules by which it changes. It raises
// no event; reports does that. It may use storage and access.
package certificates

import "github.com/sealpost/sealpost/models/internal/accounts"

// Tenant has this package's methods of models.Tenant.
type Tenant struct{ permit accounts.Permit }

// NewTenant returns a Tenant.
func NewTenant(permit accounts.Permit) *Tenant { return &Tenant{permit} }
