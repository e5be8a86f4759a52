// Package audit records who changed what. Package history lists the entries.
package audit

import "github.com/sealpost/sealpost/models/internal/storage"

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

// NewStore returns a Store.
func NewStore(core *storage.Store) *Store { return &Store{core} }
