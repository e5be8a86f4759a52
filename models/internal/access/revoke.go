package access

import (
	"context"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// A session is revoked when someone else may have had it. Unlike one that expires or signs out, it takes
// along the links and invitations that were made in it, and the portal visits of its browser.

// revokeOtherSessions revokes all of the caller's but the current one, those that are over included.
func revokeOtherSessions(tx *storage.Tx, caller Caller) error {
	const others = "DELETE FROM tokens WHERE user_id = ? AND purpose IN (?, ?) AND hash <> ?"
	if err := tx.Exec(others, caller.UserID, forSession, forCode, caller.session); err != nil {
		return err
	}
	return revokeDependents(tx, caller.userUID, "<>", caller.maker.session)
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

// revokeDependents ends what depends on those of a user's sessions whose id is, or is not, the given one.
// operator is = or <>.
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
	return endVisits(tx, madeOrHeld, uid, session, uid, session)
}

// revokeBeyondRights is for a user who has just lost access. It ends what they have handed out and could
// not hand out now, and makes a visit read-only where they may still read.
func revokeBeyondRights(tx *storage.Tx, uid string) error {
	now, err := rightsOf(tx.Conn, uid)
	if err != nil || now.allow(Administer, storage.Installation) {
		return err
	}
	for _, table := range []string{"tokens", "users"} {
		if err := tx.Exec("UPDATE "+table+" SET maker_uid = ? WHERE maker_uid = ?", revokedMaker, uid); err != nil {
			return err
		}
	}
	accounts, err := storage.Column[int64](tx.Conn, "SELECT DISTINCT account_id FROM visits WHERE user_uid = ? AND expires_at > ?", uid, tx.Now)
	if err != nil {
		return err
	}
	const made = "user_uid = ? AND account_id = ?"
	for _, account := range accounts {
		if !now.allow(Read, account) {
			err = endVisits(tx, made, uid, account)
		} else if !now.allow(Manage, account) {
			err = tx.Exec("UPDATE visits SET read_only = TRUE WHERE "+made, uid, account)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// endedEarly is an end that has passed by every node's clock.
const endedEarly storage.Time = 1

// endVisits ends the links and visits that meet a condition, with their tokens.
func endVisits(tx *storage.Tx, where string, args ...any) error {
	const query = "UPDATE visits SET expires_at = ?, ends_at = ?, flash = NULL WHERE expires_at > ? AND "
	return tx.ExecList(query+"("+where+")", append([]any{tx.Now, endedEarly, tx.Now}, args...)...)
}

// AttachVisits records that the visits with these secrets are in the browser of a session, so that they
// end when it is revoked. It does nothing for a session that is no user's, or is over.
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
	err := c.Bun.NewSelect().Model((*Visit)(nil)).Column("id").
		Where("secret_hash IN (?) AND holder_session <> ? AND expires_at > ?", bun.List(hashes), id, s.core.Now()).Scan(c.Ctx, &visits)
	if err != nil || len(visits) == 0 {
		return err
	}
	if _, err := findToken(c, forSession, session); err != nil { // saves a write on each request of such a browser
		return ignoreNotFound(err)
	}
	return s.core.Write(ctx, storage.Installation, func(tx *storage.Tx) error {
		t, err := findToken(tx.Conn, forSession, session)
		if err != nil || t.UserID == 0 {
			return ignoreNotFound(err)
		}
		const query = "UPDATE visits SET holder_uid = (SELECT uid FROM users WHERE users.id = ?), holder_session = ? WHERE id IN (?)"
		return tx.ExecList(query, t.UserID, id, bun.List(visits))
	})
}

func ignoreNotFound(err error) error {
	if storage.Is(err, storage.NotFound) {
		return nil
	}
	return err
}
