// Package settings stores what applies to the whole installation: the console's name and look, and the
// server's own ACME data.
package settings

import "github.com/sealpost/sealpost/models/internal/storage"

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

// NewStore returns a Store.
func NewStore(core *storage.Store) *Store { return &Store{core} }
