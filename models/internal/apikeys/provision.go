package apikeys

import (
	"context"
	"strings"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/cache"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// CheckAdminKey validates the value of --admin-key.
func CheckAdminKey(key string) error {
	if len(strings.TrimSpace(key)) < minAdminKey {
		return storage.Errorf(storage.Invalid, "--admin-key must be at least %d characters", minAdminKey)
	}
	return nil
}

// ProvisionAdminKey stores key as an admin key, and removes the one that was provisioned before. If key has been revoked or
// has expired, it logs a warning and changes nothing.
func (s *Store) ProvisionAdminKey(ctx context.Context, key string) error {
	if err := CheckAdminKey(key); err != nil {
		return err
	}
	var ended bool
	err := s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) (err error) {
		ended, err = provision(tx, ids.Hash(strings.TrimSpace(key)))
		return err
	})
	if err == nil && ended {
		s.core.Log.Warn("the key in --admin-key has been revoked or has expired, and is refused; to set another, restart with a new value " +
			"in --admin-key or SEALPOST_ADMIN_KEY, or leave that out and create one in the console under Platform keys")
	}
	return err
}

func provision(tx *storage.Tx, hash []byte) (ended bool, err error) {
	known, err := findKeys(tx.Conn, "hash = ?", hash)
	if err != nil {
		return false, err
	}
	for _, key := range known {
		ended = key.revokedAt != 0 || key.expiresAt != 0 && key.expiresAt <= tx.Now
		if ended || key.caller.Role == access.RoleAdmin {
			return ended, nil
		}
	}
	cache.Invalidate(tx)
	// A revoked key's row stays, in case the flag goes back to it.
	if err := tx.Exec("DELETE FROM api_keys WHERE provisioned AND revoked_at = 0 OR hash IN (?, ?)", hash, storedHash(hash, access.RoleMetrics)); err != nil {
		return false, err
	}
	record := APIKey{
		UID:         ids.New(IDPrefix),
		Role:        access.RoleAdmin,
		Name:        adminKeyName,
		Hash:        hash,
		Provisioned: true,
		CreatedAt:   tx.Now,
	}
	if err := tx.Insert(&record); err != nil {
		return false, err
	}
	return false, audit.Log(tx, access.Operator("command line"), storage.NoAccount, "key.created", record.UID, adminKeyName+", admin")
}
