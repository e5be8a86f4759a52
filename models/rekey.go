package models

import (
	"context"

	"github.com/sealpost/sealpost/internal/secretbox"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/auth"
	"github.com/sealpost/sealpost/models/internal/idempotency"
	"github.com/sealpost/sealpost/models/internal/notify"
	"github.com/sealpost/sealpost/models/internal/portal"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// sealedColumns lists every column that holds a value of Tx.Seal.
var sealedColumns = []storage.SealedColumn{
	auth.SealedColumn, idempotency.SealedColumn, notify.SealedColumn, portal.SealedColumn, settings.SealedColumn, webhooks.SealedColumn,
}

// CookieKeys returns the keys that sign and encrypt cookies. They are the same on every node.
func (s Store) CookieKeys() (sign, encrypt []byte) {
	keys := s.core.CookieKeys()
	return keys.Sign, keys.Encrypt
}

// Rekey binds the database to a new master key.
func (s Store) Rekey(ctx context.Context, caller Caller, master secretbox.Key) error {
	return s.changeKeys(ctx, caller, master, false)
}

func (s Store) changeKeys(ctx context.Context, caller Caller, master secretbox.Key, newDataKey bool) error {
	return access.WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) error {
		if err := tx.ChangeKeys(master, newDataKey); err != nil {
			return err
		}
		return audit.Log(tx, caller, storage.NoAccount, "master_key.changed", "", "")
	})
}

// RekeyData is Rekey with a new data key too. What is stored stays readable, and ResealAll finishes the work.
// The caller must be inside DB.Exclusively for both.
func (s *Store) RekeyData(ctx context.Context, caller Caller, master secretbox.Key) error {
	return s.changeKeys(ctx, caller, master, true)
}

// ResealAll encrypts every stored secret with the current data key, forgets the earlier ones, and counts the secrets.
func (s *Store) ResealAll(ctx context.Context, caller Caller) (int, error) {
	if err := caller.Need(Administer); err != nil {
		return 0, err
	}
	total, err := notify.ResealMail(ctx, s.core)
	if err != nil {
		return 0, err
	}
	for _, column := range sealedColumns {
		count, err := s.core.Reseal(ctx, column)
		if err != nil {
			return 0, err
		}
		total += count
	}
	return total, access.WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) error {
		if err := tx.ForgetRetiredKeys(); err != nil {
			return err
		}
		return audit.Log(tx, caller, storage.NoAccount, "data_key.changed", "", "")
	})
}
