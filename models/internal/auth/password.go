package auth

import (
	"context"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/sealpost/sealpost/internal/password"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/notify"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/throttle"
)

const (
	invitationTTL = 7 * 24 * time.Hour
	resetTTL      = 2 * time.Hour
)

func checkTakesPassword(s *storage.Store, user User) error {
	switch {
	case s.Config.NoPasswords:
		return errNoPasswords
	case user.Role == "":
		return storage.Errorf(storage.Conflict, "%s has a role only by their groups, and so signs in by single sign-on", user.Email)
	}
	return nil
}

// passwordLink creates and mails an invitation or a reset link. It replaces any earlier one.
func passwordLink(tx *storage.Tx, by access.Maker, user User) (access.Link, error) {
	if err := checkTakesPassword(tx.Store, user); err != nil {
		return access.Link{}, err
	}
	settings, err := settings.Load(tx.Conn)
	if err != nil {
		return access.Link{}, err
	}
	product := settings.Product()
	ttl := resetTTL
	subject := "Reset your " + product + " password"
	lead := "Someone asked for a new password for your " + product + " user. If it was not you, ignore this message."
	if user.Invited() {
		ttl = invitationTTL
		subject = "You are invited to " + product
		lead = "You have been invited to the " + product + " webhook console."
	}
	if err := tx.Exec("DELETE FROM tokens WHERE user_id = ? AND purpose = ?", user.ID, ForPassword); err != nil {
		return access.Link{}, err
	}
	link, err := issueLink(tx, by, token{Purpose: ForPassword, UserID: user.ID}, ttl)
	if err != nil {
		return link, err
	}
	body := fmt.Sprintf("%s\n\nChoose a password here:\n%s\n\nThe link works once, until %s.\n",
		lead, link.URL, link.ExpiresAt.Std().Format(storage.MessageTime))
	return link, notify.QueueMail(tx, notify.Mail{To: user.Email, Subject: subject, Body: body})
}

// PasswordLink returns a link with which the user with this address chooses a new password.
func (s *Store) PasswordLink(ctx context.Context, caller access.Caller, email string) (link access.Link, err error) {
	err = access.WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) error {
		user, err := findUser(tx.Conn, "email = ?", storage.Keyword(email))
		if err != nil {
			return err
		}
		by, err := makerOf(tx, caller)
		if err != nil {
			return err
		}
		if link, err = passwordLink(tx, by, user); err != nil {
			return err
		}
		if err := renewInvitation(tx, by, user); err != nil {
			return err
		}
		return auditPasswordLink(tx, caller, user)
	})
	return link, err
}

func auditPasswordLink(tx *storage.Tx, caller access.Caller, user User) error {
	return audit.Log(tx, caller, storage.NoAccount, "password_link.created", user.Email, "")
}

// ForgotPassword mails a reset link if the address is a user's. The result does not reveal whether it is.
func (s *Store) ForgotPassword(ctx context.Context, email, address string) error {
	if s.core.Config.NoPasswords {
		return errNoPasswords
	}
	if !s.core.SendsMail() {
		return storage.Errorf(storage.Conflict, "this server sends no e-mail; ask an admin for a reset link")
	}
	email = storage.NormalizeEmail(email)
	if err := s.spendTry(ctx, addressLimit(address), resetLimit(email)); err != nil {
		return err
	}
	err := s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error { return mailPasswordLink(tx, email, address) })
	if storage.Is(err, storage.NotFound) || storage.Is(err, storage.Conflict) {
		return nil
	}
	return err
}

// mailPasswordLink mails a reset link. An invited user gets a new invitation instead, which still depends on the inviter.
func mailPasswordLink(tx *storage.Tx, email, address string) error {
	user, err := findUser(tx.Conn, "email = ?", email)
	if err != nil {
		return err
	}
	if ended, err := invitationEnded(tx.Conn, user); err != nil || ended {
		return err
	}
	var by access.Maker
	if user.Invited() {
		by = access.Maker{UID: user.MakerUID, Session: user.MakerSession}
	}
	if _, err := passwordLink(tx, by, user); err != nil {
		return err
	}
	return auditPasswordLink(tx, access.Caller{Name: address, Door: "sign-in page"}, user)
}

// SetPasswordByLink uses an invitation or reset link and returns a session.
func (s *Store) SetPasswordByLink(ctx context.Context, link, pass string) (session string, err error) {
	hash, err := hashPassword(pass)
	if err != nil {
		return "", err
	}
	err = s.redeem(ctx, ForPassword, link, func(tx *storage.Tx, t token) error {
		user, err := userByID(tx.Conn, t.UserID)
		if err != nil {
			return err
		}
		if err := setPassword(tx, access.Caller{Name: user.Email, Door: "password link"}, user, hash); err != nil {
			return err
		}
		session, err = startSession(tx, user, ByPassword, clientOf(ctx))
		return err
	})
	return session, err
}

// SetPassword sets the password of the user with this address.
func (s *Store) SetPassword(ctx context.Context, caller access.Caller, email, pass string) error {
	hash, err := hashPassword(pass)
	if err != nil {
		return err
	}
	return access.WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) error {
		user, err := findUser(tx.Conn, "email = ?", storage.Keyword(email))
		if err != nil {
			return err
		}
		return setPassword(tx, caller, user, hash)
	})
}

// ChangePassword changes the caller's own password, revokes their sessions, and returns a new one.
func (s *Store) ChangePassword(ctx context.Context, caller access.Caller, current, next string) (session string, err error) {
	if caller.UserID == 0 {
		return "", storage.Errorf(storage.Forbidden, "a portal visitor has no password")
	}
	user, err := s.Profile(ctx, caller)
	if err != nil {
		return "", err
	}
	if err := s.confirmPassword(ctx, user, current); err != nil {
		return "", storage.JoinProblems(err, checkPassword(next))
	}
	hash, err := hashPassword(next)
	if err != nil {
		return "", err
	}
	err = s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		if err := setPassword(tx, caller, user, hash); err != nil {
			return err
		}
		session, err = issueSession(tx, user, ByPassword, clientOf(ctx))
		return err
	})
	return session, err
}

func (s *Store) confirmPassword(ctx context.Context, user User, current string) error {
	if err := s.spendTry(ctx, confirmPasswordLimit(user)); err != nil {
		return err
	}
	if !password.Matches(user.PasswordHash, current) {
		return storage.InvalidField("current", "this is not your current password")
	}
	return s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error { return throttle.Clear(tx, confirmPasswordLimit(user)) })
}

// setPassword also revokes the user's sessions. A second factor stays.
func setPassword(tx *storage.Tx, caller access.Caller, user User, hash string) error {
	if err := checkTakesPassword(tx.Store, user); err != nil {
		return err
	}
	user.PasswordHash = hash
	if err := tx.Update(&user, "password_hash"); err != nil {
		return err
	}
	if err := revokeAllSessions(tx, user); err != nil {
		return err
	}
	if err := throttle.Clear(tx, confirmPasswordLimit(user)); err != nil {
		return err
	}
	return audit.Log(tx, caller, storage.NoAccount, "password.changed", user.Email, "")
}

// hashPassword checks a new password and hashes it, which is too slow to do inside a write.
func hashPassword(text string) (string, error) {
	if err := checkPassword(text); err != nil {
		return "", err
	}
	return password.Hash(text), nil
}

func checkPassword(text string) error {
	const minPassword, maxPassword = 8, 256 // characters
	if n := utf8.RuneCountInString(text); n < minPassword || n > maxPassword || strings.TrimSpace(text) == "" {
		return storage.InvalidField("password", "use from %d to %d characters", minPassword, maxPassword)
	}
	return nil
}
