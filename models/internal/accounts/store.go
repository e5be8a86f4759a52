// Package accounts stores the platform's customers, and opens one for a caller as a Permit.
package accounts

import "github.com/sealpost/sealpost/models/internal/storage"

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

func NewStore(core *storage.Store) *Store { return &Store{core} }
