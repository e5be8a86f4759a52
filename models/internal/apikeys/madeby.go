package apikeys

import (
	"context"
	"slices"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

const maxUserKeys = 200

// KeysMadeBy lists the valid keys that the user with this address has created, even if the user has been removed. Those
// created directly come first, then those from visits, then those from other keys. total may exceed len(keys).
func (s *Store) KeysMadeBy(ctx context.Context, caller access.Caller, email string) (keys []APIKey, total int, err error) {
	if err := caller.Need(access.Administer); err != nil {
		return nil, 0, err
	}
	if email = storage.NormalizeEmail(email); email == "" {
		return nil, 0, nil
	}
	// Only the audit log knows who made a key of an earlier release.
	const madeBy = `made_by = ?0 OR made_by = '' AND made_through = '' AND NOT provisioned
		AND uid IN (SELECT target FROM audit_entries WHERE action = 'key.created' AND actor = ?0)`
	count, err := s.core.DB.Read.NewSelect().Model(&keys).
		ColumnExpr("?TableColumns, (SELECT name FROM accounts WHERE accounts.id = account_id) AS account_name").
		Where("revoked_at = 0 AND (expires_at = 0 OR expires_at > ?)", s.core.Now()).Where(madeBy, email).
		OrderExpr("made_through <> '', made_through <> ?, id DESC", access.ThroughVisit).Limit(maxUserKeys).ScanAndCount(ctx)
	fillLastUses(s.core, keys)
	return keys, int(count), err
}

// RevokeKeys revokes keys of any account. It skips those that are unknown or already revoked.
func (s *Store) RevokeKeys(ctx context.Context, caller access.Caller, ids []string) error {
	if err := caller.Need(access.Administer); err != nil {
		return err
	}
	for some := range slices.Chunk(ids, maxUserKeys) {
		if err := s.revokeKeys(ctx, caller, some); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) revokeKeys(ctx context.Context, caller access.Caller, ids []string) error {
	find := func(c storage.Conn) (keys []APIKey, err error) {
		err = c.Bun.NewSelect().Model(&keys).Where("uid IN (?) AND revoked_at = 0", bun.List(ids)).Order("id").Scan(c.Ctx)
		return keys, err
	}
	keys, err := find(s.core.Reader(ctx))
	if err != nil || len(keys) == 0 {
		return err
	}
	var accounts []int64
	for _, key := range keys {
		accounts = append(accounts, key.AccountID)
	}
	return s.core.WriteMany(ctx, accounts, func(tx *storage.Tx) error {
		keys, err := find(tx.Conn) // again, now that their accounts are locked
		if err != nil {
			return err
		}
		for _, key := range keys {
			if err := markRevoked(tx, caller, key); err != nil {
				return err
			}
		}
		return nil
	})
}
