// Package certificates owns the certificates and domains tables, and the rules by which a certificate's record changes.
// Package reports applies those rules and raises the events.
package certificates

import "github.com/sealpost/sealpost/models/internal/accounts"

// Tenant has this package's methods of models.Tenant.
type Tenant struct{ permit accounts.Permit }

func NewTenant(permit accounts.Permit) *Tenant { return &Tenant{permit} }
