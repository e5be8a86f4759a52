package access

import (
	"context"

	"github.com/sealpost/sealpost/internal/secretbox"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Rekey binds the database to a new master key.
func (s *Store) Rekey(ctx context.Context, caller Caller, master secretbox.Key) error {
	return WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) error {
		if err := tx.WrapDataKey(master); err != nil {
			return err
		}
		return Audit(tx, caller, storage.Installation, "master_key.changed", "", "")
	})
}

// CookieKeys returns the keys that sign and encrypt cookies. They are the same on every node.
func (s *Store) CookieKeys() (sign, encrypt []byte) {
	return s.core.DataKey.Derive("cookie signature"), s.core.DataKey.Derive("cookie encryption")
}
