package auth

import (
	"cmp"
	"context"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/password"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/portal"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/throttle"
)

// codeTTL is how long a sign-in waits for its second factor.
const codeTTL = 10 * time.Minute

// startSession is the last step of every way of signing in. If the user has a second factor, it returns a token that gives
// no access, which EnterCode exchanges for a session.
func startSession(tx *storage.Tx, user User, method Method, client Client) (string, error) {
	if user.HasSecondFactor() {
		return issueToken(tx, token{Purpose: forCode, UserID: user.ID, Method: method}, codeTTL)
	}
	if err := auditSignIn(tx, "user.signed_in", user.Email, string(method), client); err != nil {
		return "", err
	}
	return issueSession(tx, user, method, client)
}

func auditSignIn(tx *storage.Tx, action, who, detail string, client Client) error {
	if client.Address != "" {
		detail += ", from " + client.Address
	}
	return audit.Log(tx, access.Caller{Name: who, Door: "sign-in page"}, storage.NoAccount, action, "", detail)
}

// rejectSignIn records a failed sign-in in a write of its own, and returns the error.
func (s *Store) rejectSignIn(ctx context.Context, who, detail string, rejection error) error {
	err := s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		return auditSignIn(tx, "user.sign_in_failed", cmp.Or(who, "someone who is no user"), detail, clientOf(ctx))
	})
	return cmp.Or(err, rejection)
}

var errNoPasswords = storage.Errorf(storage.Forbidden, "passwords are turned off here; use single sign-on")

// SignIn checks a password and returns a session. An unknown user and a wrong password get the same error and take the same
// time. address identifies the client for throttling.
func (s *Store) SignIn(ctx context.Context, email, pass, address string) (session string, err error) {
	if s.core.Config.NoPasswords {
		return "", errNoPasswords
	}
	email = storage.NormalizeEmail(email)
	user, err := findUser(s.core.Reader(ctx), "email = ?", email)
	if err != nil && !storage.Is(err, storage.NotFound) {
		return "", err
	}
	known := user.Email // what was typed may be a password, so it is never recorded
	user.Email = email
	if err := s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error { return spendPasswordTry(tx, user, address) }); err != nil {
		return "", err
	}
	wrong := storage.Errorf(storage.Unauthorized, "the e-mail address or password is wrong")
	if !password.Matches(user.PasswordHash, pass) {
		return "", s.rejectSignIn(ctx, known, "wrong password", wrong)
	}
	err = s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		// The password may have been changed while it was being checked.
		current, err := findUser(tx.Conn, "email = ?", email)
		if err != nil || current.PasswordHash != user.PasswordHash {
			return wrong
		}
		if err := throttle.Clear(tx, passwordLimit(user, address)); err != nil {
			return err
		}
		if err := throttle.Refund(tx, addressLimit(address), passwordLimit(user, "")); err != nil {
			return err
		}
		session, err = startSession(tx, current, ByPassword, clientOf(ctx))
		return err
	})
	return session, err
}

// SignInLink returns a link like the portal's, which signs its holder in as a user.
func (s *Store) SignInLink(ctx context.Context, caller access.Caller, user User) (link access.Link, err error) {
	err = access.WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) error {
		by, err := makerOf(tx, caller)
		if err != nil {
			return err
		}
		link, err = issueLink(tx, by, token{Purpose: ForPortal, UserID: user.ID}, portal.VisitTTL)
		if err != nil {
			return err
		}
		return audit.Log(tx, caller, storage.NoAccount, "user.link_created", user.Email, "")
	})
	return link, err
}

// EnterPortal uses a link of SignInLink or PortalLink, and returns a session.
func (s *Store) EnterPortal(ctx context.Context, link string) (session string, err error) {
	visit, err := s.visits().VisitOfLink(ctx, link)
	if err == nil {
		session = ids.Token("")
		return session, s.visits().EnterVisit(ctx, visit, session)
	}
	if !storage.Is(err, storage.NotFound) {
		return "", err
	}
	err = s.redeem(ctx, ForPortal, link, func(tx *storage.Tx, t token) (err error) {
		if t.UserID == 0 {
			session, err = issueToken(tx, token{Purpose: forSession, AccountID: t.AccountID, Method: ByLink}, portal.VisitTTL)
			return err
		}
		user, err := userByID(tx.Conn, t.UserID)
		if err != nil {
			return err
		}
		session, err = startSession(tx, user, ByLink, clientOf(ctx))
		return err
	})
	return session, err
}
