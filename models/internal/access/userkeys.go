package access

import (
	"context"
	"slices"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// An API key outlasts its maker's access on purpose, since a platform runs on it. So it records the user
// behind it, and an admin decides.

// keyOrigin is what a key records of the caller who makes it.
type keyOrigin struct {
	// user is the address of the user behind the caller, if there is one.
	user string
	// through describes the visit or key that was used. It is empty for the user's own session.
	through string
}

const (
	throughVisit = "a portal visit"
	maxUserKeys  = 200
)

// KeysMadeBy lists the working keys that the user with this address has made, also after their removal.
// Their own come first, then those of their visits, then those made with their keys. total may be more than are listed.
func (s *Store) KeysMadeBy(ctx context.Context, caller Caller, email string) (keys []APIKey, total int, err error) {
	if err := caller.Need(Administer); err != nil {
		return nil, 0, err
	}
	if email = typedEmail(email); email == "" {
		return nil, 0, nil
	}
	// Only the audit log knows who made a key of an earlier release.
	const madeBy = `made_by = ?0 OR made_by = '' AND made_through = '' AND NOT provisioned
		AND uid IN (SELECT target FROM audit_entries WHERE action = 'key.created' AND actor = ?0)`
	count, err := s.core.DB.Read.NewSelect().Model(&keys).
		ColumnExpr("?TableColumns, (SELECT name FROM accounts WHERE accounts.id = account_id) AS account_name").
		Where("revoked_at = 0 AND (expires_at = 0 OR expires_at > ?)", s.core.Now()).Where(madeBy, email).
		OrderExpr("made_through <> '', made_through <> ?, id DESC", throughVisit).Limit(maxUserKeys).ScanAndCount(ctx)
	fillLastUses(s.core, keys)
	return keys, int(count), err
}

// RemovedKeyMakers returns the addresses of removed users who have made a key that still works.
func (s *Store) RemovedKeyMakers(ctx context.Context, caller Caller) ([]string, error) {
	if err := caller.Need(Administer); err != nil {
		return nil, err
	}
	const query = `SELECT DISTINCT made_by FROM api_keys WHERE made_by <> '' AND revoked_at = 0 AND (expires_at = 0 OR expires_at > ?)
		AND made_by NOT IN (SELECT email FROM users) ORDER BY made_by`
	return storage.Column[string](s.core.Reader(ctx), query, s.core.Now())
}

// RevokeKeys ends keys of any account. It passes over those that are revoked already or are not known.
func (s *Store) RevokeKeys(ctx context.Context, caller Caller, ids []string) error {
	if err := caller.Need(Administer); err != nil {
		return err
	}
	for some := range slices.Chunk(ids, maxUserKeys) {
		if err := s.revokeKeys(ctx, caller, some); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) revokeKeys(ctx context.Context, caller Caller, ids []string) error {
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
