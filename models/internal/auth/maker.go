package auth

import (
	"context"
	"strings"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/apikeys"
	"github.com/sealpost/sealpost/models/internal/portal"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// revokedMaker replaces a maker who has lost access, so that a later promotion brings none of their links back.
const revokedMaker = "revoked"

// Makers lets package portal look up users and keys.
var Makers = portal.Makers{MakerOf: makerOf, RightsOf: rightsOf}

func (s *Store) visits() *portal.Store { return portal.NewStore(s.core, Makers) }

// makerOf returns the maker to store with a link or an invitation that the caller creates. For a user, the write must hold
// the lock of storage.NoAccount, so that a session cannot create a link while it is being revoked.
func makerOf(tx *storage.Tx, caller access.Caller) (access.Maker, error) {
	credential := access.CredentialOf(caller)
	if credential.Session == nil {
		return credential.Maker, nil
	}
	found, err := tx.Bun.NewSelect().Model((*token)(nil)).Where("hash = ?", credential.Session).Exists(tx.Ctx)
	if err == nil && !found {
		err = errSignedOut
	}
	return credential.Maker, err
}

// rightsOf returns what the maker with this id may do now.
func rightsOf(c storage.Conn, uid string) (access.Rights, error) {
	if strings.HasPrefix(uid, apikeys.IDPrefix) {
		return apikeys.RightsOf(c, uid)
	}
	user, err := findUser(c, "uid = ?", uid)
	if storage.Is(err, storage.NotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	var all access.Rights
	for _, role := range []access.Role{user.Role, user.GroupRole} {
		if role == "" {
			continue
		}
		caller, err := callerOfUser(c, user, role, nil)
		if err != nil {
			return nil, err
		}
		all = append(all, caller)
	}
	return all, nil
}

// makerLostAdmin reports whether the maker of an invitation or of a user's link is no longer an admin. It is false if there is no maker.
func makerLostAdmin(c storage.Conn, uid string) (bool, error) {
	if uid == "" {
		return false, nil
	}
	rights, err := rightsOf(c, uid)
	return !rights.Allow(access.Administer, storage.NoAccount), err
}

// RemovedKeyMakers returns the addresses of removed users who have made a key that still works.
func (s *Store) RemovedKeyMakers(ctx context.Context, caller access.Caller) ([]string, error) {
	if err := caller.Need(access.Administer); err != nil {
		return nil, err
	}
	const query = `SELECT DISTINCT made_by FROM api_keys WHERE made_by <> '' AND revoked_at = 0 AND (expires_at = 0 OR expires_at > ?)
		AND made_by NOT IN (SELECT email FROM users) ORDER BY made_by`
	return storage.Column[string](s.core.Reader(ctx), query, s.core.Now())
}
