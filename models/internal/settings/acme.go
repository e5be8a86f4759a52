package settings

import (
	"context"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// The server's own ACME account, certificates and challenges are in the database, so that every node has them.

// ACMEValue returns nil if nothing is stored under the name.
func (s *Store) ACMEValue(ctx context.Context, name string) ([]byte, error) {
	c := s.core.Reader(ctx)
	sealed, err := storage.Column[[]byte](c, "SELECT sealed FROM acme_values WHERE name = ?", name)
	if err != nil || len(sealed) == 0 {
		return nil, err
	}
	return c.Open(name, sealed[0])
}

// PutACMEValue stores a value, encrypted. nil removes it.
func (s *Store) PutACMEValue(ctx context.Context, name string, value []byte) error {
	return s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		if value == nil {
			return tx.Exec("DELETE FROM acme_values WHERE name = ?", name)
		}
		sealed, err := tx.Seal(name, value)
		if err != nil {
			return err
		}
		return tx.Exec("INSERT INTO acme_values (name, sealed) VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET sealed = excluded.sealed", name, sealed)
	})
}

var SealedColumn = storage.SealedColumn{Table: "acme_values", Column: "sealed", Label: "name", Account: "0"}
