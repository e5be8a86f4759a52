package models

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/password"
)

const (
	// SessionLife is how long a user stays signed in.
	SessionLife       = 14 * 24 * time.Hour
	portalSessionLife = 8 * time.Hour
	portalLinkLife    = 15 * time.Minute
)

func (tx *txn) startSession(user int64) (string, error) {
	return tx.issue(token{Purpose: forSession, UserID: user}, SessionLife)
}

// SignIn checks a password and returns a session. An unknown user and a wrong password get the
// same answer after the same work. address identifies the client for throttling.
func (s *Store) SignIn(ctx context.Context, email, pass, address string) (session string, err error) {
	email = storable(keyword(email), 300)
	byUser, byAddress := throttle{"user " + email, triesPerUser}, throttle{"address " + address, triesPerAddress}
	if err := s.spendTry(ctx, byAddress, byUser); err != nil {
		return "", err
	}
	user, err := s.reader(ctx).user("email = ?", email)
	if err != nil && !Is(err, NotFound) {
		return "", err
	}
	wrong := Errorf(Unauthorized, "the e-mail address or password is wrong")
	if !password.Matches(user.PasswordHash, pass) {
		return "", wrong
	}
	err = s.write(ctx, installation, func(tx *txn) error {
		// The password may have been changed while it was being checked.
		if current, err := tx.user("email = ?", email); err != nil || current.PasswordHash != user.PasswordHash {
			return wrong
		}
		if err := tx.forgive(byUser); err != nil {
			return err
		}
		if err := tx.refund(byAddress); err != nil {
			return err
		}
		session, err = tx.startSession(user.ID)
		return err
	})
	return session, err
}

// SignOut ends a session.
func (s *Store) SignOut(ctx context.Context, session string) error {
	return s.write(ctx, installation, func(tx *txn) error { return tx.exec("DELETE FROM tokens WHERE hash = ?", ids.Hash(session)) })
}

// CallerOfSession authenticates a session, with the user's role and accounts as they are now.
func (s *Store) CallerOfSession(ctx context.Context, session string) (Caller, error) {
	c := s.reader(ctx)
	t, err := c.token(forSession, session)
	if Is(err, NotFound) {
		err = Errorf(Unauthorized, "sign in to continue")
	}
	if err != nil {
		return Caller{}, err
	}
	if t.UserID == 0 {
		return Caller{Role: RoleOwner, Name: "portal visitor", Door: "portal", accounts: []int64{t.AccountID}}, nil
	}
	caller := Caller{UserID: t.UserID, Door: "console"}
	if err := c.row("SELECT role, email FROM users WHERE id = ?", t.UserID).Scan(&caller.Role, &caller.Name); err != nil {
		return Caller{}, err
	}
	caller.anyAccount = caller.Can(ReadAll)
	caller.accounts, err = collect(c, single[int64], "SELECT account_id FROM memberships WHERE user_id = ? ORDER BY account_id", t.UserID)
	return caller, err
}

// HomeAccount opens the account that a caller sees first: one of their own, or for staff the oldest.
func (s *Store) HomeAccount(ctx context.Context, caller Caller) (*Tenant, error) {
	where, id := "id >= ? ORDER BY id LIMIT 1", int64(0)
	if len(caller.accounts) > 0 {
		where, id = "id = ?", caller.accounts[0]
	}
	t, err := s.tenantWhere(ctx, caller, where, id)
	return t, orNotFound(err, "account yet for", caller.Name)
}

// PortalLink returns a link that signs its holder in as an owner of the account.
func (t *Tenant) PortalLink(ctx context.Context) (link Link, err error) {
	err = t.manage(ctx, func(tx *txn) (err error) {
		if link, err = tx.link(token{Purpose: ForPortal, AccountID: t.Account.ID}, portalLinkLife); err != nil {
			return err
		}
		return t.audit(tx, "portal_link.created", t.Account.Key, "")
	})
	return link, err
}

// SignInLink returns a link like the portal's, which signs its holder in as a user.
func (s *Store) SignInLink(ctx context.Context, caller Caller, user User) (link Link, err error) {
	err = s.administer(ctx, caller, func(tx *txn) (err error) {
		link, err = tx.link(token{Purpose: ForPortal, UserID: user.ID}, portalSessionLife)
		return err
	})
	return link, err
}

// EnterPortal uses a portal link and returns a session.
func (s *Store) EnterPortal(ctx context.Context, link string) (session string, err error) {
	err = s.redeem(ctx, ForPortal, link, func(tx *txn, t token) (err error) {
		session, err = tx.issue(token{Purpose: forSession, AccountID: t.AccountID, UserID: t.UserID}, portalSessionLife)
		return err
	})
	return session, err
}
