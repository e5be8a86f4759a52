package auth

import (
	"context"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/portal"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// A session is revoked when someone else may have had it. Unlike expiring or signing out, that also ends the links and
// invitations that were created in it, and the portal visits in its browser.

// revokeOtherSessions revokes all of the caller's sessions but the current one, even those that have expired.
func revokeOtherSessions(tx *storage.Tx, caller access.Caller) error {
	credential := access.CredentialOf(caller)
	const others = "DELETE FROM tokens WHERE user_id = ? AND purpose IN (?, ?) AND hash <> ?"
	if err := tx.Exec(others, caller.UserID, forSession, forCode, credential.Session); err != nil {
		return err
	}
	return revokeDependents(tx, credential.UserUID, "<>", credential.Maker.Session)
}

// revokeSession revokes one of a user's sessions.
func revokeSession(tx *storage.Tx, uid string, hash []byte) error {
	if err := tx.Exec("DELETE FROM tokens WHERE hash = ?", hash); err != nil {
		return err
	}
	return revokeDependents(tx, uid, "=", sessionID(hash))
}

// revokeAllSessions also ends the links that would sign the user in.
func revokeAllSessions(tx *storage.Tx, user User) error {
	if err := tx.Exec("DELETE FROM tokens WHERE user_id = ?", user.ID); err != nil {
		return err
	}
	return revokeDependents(tx, user.UID, "<>", "no session has this id")
}

// revokeDependents ends the links, invitations and visits of a user's sessions. With the operator = it does so for one
// session, and with <> for all but that one.
func revokeDependents(tx *storage.Tx, uid, operator, session string) error {
	if uid == "" { // that would match the rows that have no maker
		return errNoUser
	}
	matches := " " + operator + " ?"
	made := "maker_uid = ? AND maker_session" + matches
	if err := tx.Exec("DELETE FROM tokens WHERE "+made, uid, session); err != nil {
		return err
	}
	if err := tx.Exec("UPDATE users SET maker_uid = ? WHERE "+made, revokedMaker, uid, session); err != nil {
		return err
	}
	madeOrHeld := "user_uid = ? AND maker_session" + matches + " OR holder_uid = ? AND holder_session" + matches
	return portal.EndVisits(tx, madeOrHeld, uid, session, uid, session)
}

// revokeAfterDemotion ends the links and invitations that a user could no longer create, and limits their visits.
func revokeAfterDemotion(tx *storage.Tx, uid string) error {
	rights, err := rightsOf(tx.Conn, uid)
	if err != nil || rights.Allow(access.Administer, storage.NoAccount) {
		return err
	}
	for _, table := range []string{"tokens", "users"} {
		if err := tx.Exec("UPDATE "+table+" SET maker_uid = ? WHERE maker_uid = ?", revokedMaker, uid); err != nil {
			return err
		}
	}
	return portal.LimitVisitsOf(tx, uid, rights)
}

// AttachVisits records that the visits with these secrets are in the same browser as a session, so that they end when it is
// revoked. It does nothing unless the session is a user's and is valid.
func (s *Store) AttachVisits(ctx context.Context, session string, secrets []string) error {
	if session == "" || len(secrets) == 0 {
		return nil
	}
	c := s.core.Reader(ctx)
	id := sessionID(ids.Hash(session))
	var hashes [][]byte
	for _, secret := range secrets {
		hashes = append(hashes, ids.Hash(secret))
	}
	var visits []int64
	err := c.Bun.NewSelect().Model((*portal.Visit)(nil)).Column("id").
		Where("secret_hash IN (?) AND holder_session <> ? AND expires_at > ?", bun.List(hashes), id, s.core.Now()).Scan(c.Ctx, &visits)
	if err != nil || len(visits) == 0 {
		return err
	}
	if _, err := findToken(c, forSession, session); err != nil { // checked first, to avoid a write on each request with an expired session
		return ignoreNotFound(err)
	}
	return s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		t, err := findToken(tx.Conn, forSession, session)
		if err != nil || t.UserID == 0 {
			return ignoreNotFound(err)
		}
		user, err := userByID(tx.Conn, t.UserID)
		if err != nil {
			return err
		}
		return portal.SetHolder(tx, visits, user.UID, id)
	})
}

func ignoreNotFound(err error) error {
	if storage.Is(err, storage.NotFound) {
		return nil
	}
	return err
}
