// Package idempotency stores responses, so that a repeated API request or form submission takes effect only once.
package idempotency

import "github.com/sealpost/sealpost/models/internal/storage"

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

// NewStore returns a Store.
func NewStore(core *storage.Store) *Store { return &Store{core} }
