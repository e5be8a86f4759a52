// Package auth stores users and signs them in: passwords, second factors, single sign-on, sessions and one-time links.
package auth

import "github.com/sealpost/sealpost/models/internal/storage"

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

func NewStore(core *storage.Store) *Store { return &Store{core} }
