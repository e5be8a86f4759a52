// Package certificates owns the record of a certificate and the rules by which it changes. It raises
// no event; reports does that. It may use storage and access.
package certificates

import "github.com/sealpost/sealpost/models/internal/access"

// Tenant is this package's part of models.Tenant.
type Tenant struct{ permit access.Permit }

// NewTenant returns the part.
func NewTenant(permit access.Permit) *Tenant { return &Tenant{permit} }
