// Package portal stores visits: the links and tokens with which a platform lets its customers into the console.
package portal

import (
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Makers looks up the user or key behind a link. Package auth provides it, because auth imports portal.
type Makers struct {
	// MakerOf returns the maker to store with a link that the caller creates.
	MakerOf func(tx *storage.Tx, caller access.Caller) (access.Maker, error)
	// RightsOf returns what the maker with this id may do now.
	RightsOf func(c storage.Conn, uid string) (access.Rights, error)
}

// Store has this package's methods of models.Store.
type Store struct {
	core   *storage.Store
	makers Makers
}

func NewStore(core *storage.Store, makers Makers) *Store { return &Store{core, makers} }

// Tenant has this package's methods of models.Tenant.
type Tenant struct {
	permit accounts.Permit
	makers Makers
}

func NewTenant(permit accounts.Permit, makers Makers) *Tenant { return &Tenant{permit, makers} }
