// Package catalogue stores the event types, with their descriptions and sample data.
package catalogue

import "github.com/sealpost/sealpost/models/internal/storage"

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

// NewStore returns a Store.
func NewStore(core *storage.Store) *Store { return &Store{core} }
