package access

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/password"
	"github.com/sealpost/sealpost/models/internal/storage"
)

const (
	// SessionLife is how long a user stays signed in.
	SessionLife       = 14 * 24 * time.Hour
	portalSessionLife = 8 * time.Hour
	portalLinkLife    = 15 * time.Minute
)

func startSession(tx *storage.Tx, user int64) (string, error) {
	return issueToken(tx, token{Purpose: forSession, UserID: user}, SessionLife)
}

// SignIn checks a password and returns a session. An unknown user and a wrong password get the
// same answer after the same work. address identifies the client for throttling.
func (s *Store) SignIn(ctx context.Context, email, pass, address string) (session string, err error) {
	email = typedEmail(email)
	if err := s.spendTry(ctx, triesFrom(address), triesAs(email)); err != nil {
		return "", err
	}
	user, err := findUser(s.core.Reader(ctx), "email = ?", email)
	if err != nil && !storage.Is(err, storage.NotFound) {
		return "", err
	}
	wrong := storage.Errorf(storage.Unauthorized, "the e-mail address or password is wrong")
	if !password.Matches(user.PasswordHash, pass) {
		return "", wrong
	}
	err = s.core.Write(ctx, storage.Installation, func(tx *storage.Tx) error {
		// The password may have been changed while it was being checked.
		if current, err := findUser(tx.Conn, "email = ?", email); err != nil || current.PasswordHash != user.PasswordHash {
			return wrong
		}
		if err := clearTries(tx, triesAs(email)); err != nil {
			return err
		}
		if err := refundTry(tx, triesFrom(address)); err != nil {
			return err
		}
		session, err = startSession(tx, user.ID)
		return err
	})
	return session, err
}

// SignOut ends a session, or the visit that was entered with this secret.
func (s *Store) SignOut(ctx context.Context, session string) error {
	return s.core.Write(ctx, storage.Installation, func(tx *storage.Tx) error {
		hash := ids.Hash(session)
		const endVisits = "UPDATE visits SET expires_at = ?, flash = NULL WHERE secret_hash = ? AND expires_at > ?"
		if err := tx.Exec(endVisits, tx.Now, hash, tx.Now); err != nil {
			return err
		}
		return tx.Exec("DELETE FROM tokens WHERE hash = ?", hash)
	})
}

// CallerOfSession authenticates a session, with the user's role and accounts as they are now.
func (s *Store) CallerOfSession(ctx context.Context, session string) (Caller, error) {
	c := s.core.Reader(ctx)
	t, err := findToken(c, forSession, session)
	if storage.Is(err, storage.NotFound) {
		return s.callerOfVisit(ctx, session)
	}
	if err != nil {
		return Caller{}, err
	}
	if t.UserID == 0 { // a visit from before they had a table of their own
		return visitorOf(t.AccountID), nil
	}
	caller := Caller{UserID: t.UserID, Door: "console"}
	user := c.Row("SELECT role, email, uid FROM users WHERE id = ?", t.UserID)
	if err := user.Scan(&caller.Role, &caller.Name, &caller.userUID); err != nil {
		return Caller{}, err
	}
	caller.anyAccount = caller.Can(ReadAll)
	const query = "SELECT account_id FROM memberships WHERE user_id = ? ORDER BY account_id"
	caller.accounts, err = storage.Column[int64](c, query, t.UserID)
	return caller, err
}

// callerOfVisit takes a session that EnterPortal made from a visit's link.
func (s *Store) callerOfVisit(ctx context.Context, session string) (Caller, error) {
	secrets := []string{session}
	visits, err := s.VisitsHeldWith(ctx, secrets)
	if err != nil {
		return Caller{}, err
	}
	if len(visits) == 0 {
		return Caller{}, storage.Errorf(storage.Unauthorized, "sign in to continue")
	}
	return visits[0].Caller(secrets)
}

// SignInLink returns a link like the portal's, which signs its holder in as a user.
func (s *Store) SignInLink(ctx context.Context, caller Caller, user User) (link Link, err error) {
	err = WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) (err error) {
		link, err = issueLink(tx, token{Purpose: ForPortal, UserID: user.ID}, portalSessionLife)
		return err
	})
	return link, err
}

// EnterPortal uses a link of SignInLink or PortalLink, and returns a session.
func (s *Store) EnterPortal(ctx context.Context, link string) (session string, err error) {
	visit, err := s.VisitOfLink(ctx, link)
	if err == nil {
		session = ids.Token("")
		return session, s.EnterVisit(ctx, visit, session)
	}
	if !storage.Is(err, storage.NotFound) {
		return "", err
	}
	err = s.redeem(ctx, ForPortal, link, func(tx *storage.Tx, t token) (err error) {
		session, err = issueToken(tx, token{Purpose: forSession, AccountID: t.AccountID, UserID: t.UserID}, portalSessionLife)
		return err
	})
	return session, err
}
