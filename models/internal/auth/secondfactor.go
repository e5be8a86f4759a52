package auth

import (
	"context"
	"strings"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/onetime"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/throttle"
)

const recoveryCodes = 10

// SealedColumn has the secrets of second factors.
var SealedColumn = storage.SealedColumn{Table: "users", Column: "sealed_totp", Label: "uid", Account: "0"}

func secondFactorRequired(c storage.Conn, role access.Role) (bool, error) {
	if !(access.Caller{Role: role}).Can(access.ReadAll) {
		return false, nil
	}
	return settings.RequireSecondFactor(c)
}

// AsksPassword reports whether the user confirms a new second factor with their password.
func (s *Store) AsksPassword(user User) bool {
	return user.PasswordHash != "" && !s.core.Config.NoPasswords
}

// Enrolment sets up a second factor: a secret from onetime.NewSecret, a code that the user's app has made of it, and their password.
type Enrolment struct{ Secret, Code, Password string }

// Enrol gives the caller a second factor, ends their other sessions, and returns their recovery codes.
func (s *Store) Enrol(ctx context.Context, caller access.Caller, in Enrolment) (codes []string, err error) {
	user, err := s.Profile(ctx, caller)
	if err != nil {
		return nil, err
	}
	var passwordErr, codeErr error
	if s.AsksPassword(user) {
		passwordErr = s.confirmPassword(ctx, user, in.Password)
	}
	step, right := onetime.Match(in.Secret, in.Code, s.core.Now().Std())
	if !right {
		codeErr = storage.InvalidField("code", "this is not the code that the app should show now; check it, and your phone's clock")
	}
	if err := storage.JoinProblems(passwordErr, codeErr); err != nil {
		return nil, err
	}
	err = s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) (err error) {
		if user, err = userByID(tx.Conn, user.ID); err != nil {
			return err
		}
		if user.HasSecondFactor() {
			return storage.Errorf(storage.Conflict, "you have a second factor already; remove that one first")
		}
		user.TOTPStep = step
		if user.SealedTOTP, err = tx.Seal(user.UID, []byte(in.Secret)); err != nil {
			return err
		}
		if err := tx.Update(&user, "sealed_totp", "totp_step"); err != nil {
			return err
		}
		if err := revokeOtherSessions(tx, caller); err != nil {
			return err
		}
		if codes, err = replaceRecoveryCodes(tx, user, recoveryCodes); err != nil {
			return err
		}
		return audit.Log(tx, caller, storage.NoAccount, "second_factor.added", user.Email, "")
	})
	return codes, err
}

func replaceRecoveryCodes(tx *storage.Tx, user User, count int) (codes []string, _ error) {
	if err := tx.Exec("DELETE FROM recovery_codes WHERE user_id = ?", user.ID); err != nil {
		return nil, err
	}
	for range count {
		code := onetime.NewRecoveryCode()
		if err := tx.Exec("INSERT INTO recovery_codes (user_id, hash) VALUES (?, ?)", user.ID, recoveryHash(user, code)); err != nil {
			return nil, err
		}
		codes = append(codes, code)
	}
	return codes, nil
}

func recoveryHash(user User, code string) []byte { return ids.Hash(user.UID + onetime.Plain(code)) }

// RecoveryCodesLeft counts the caller's unused recovery codes.
func (s *Store) RecoveryCodesLeft(ctx context.Context, caller access.Caller) (left int, err error) {
	err = s.core.Reader(ctx).Row("SELECT count(*) FROM recovery_codes WHERE user_id = ?", caller.UserID).Scan(&left)
	return left, err
}

var errWrongCode = storage.InvalidField("code", "this code is wrong, or has been used; wait for the app's next one")

// withCode consumes an app's code or a recovery code, and runs fn in the same write. Recovery codes cannot be guessed, so
// they are throttled only by address. That lets the user in while an attacker exhausts the tries for app codes.
func (s *Store) withCode(ctx context.Context, user User, code string, fn func(*storage.Tx, User) error) error {
	throttles := []throttle.Limit{addressLimit(clientOf(ctx).Address)}
	use := useRecoveryCode
	if !onetime.IsRecoveryCode(code) {
		throttles = append(throttles, codeLimits(user)...)
		use = useAppCode
	}
	if strings.TrimSpace(code) == "" {
		return storage.InvalidField("code", "enter a code")
	}
	if err := s.spendTry(ctx, throttles...); err != nil {
		return err
	}
	return s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		user, err := userByID(tx.Conn, user.ID)
		if err != nil {
			return err
		}
		if !user.HasSecondFactor() {
			return errWrongCode
		}
		if err := use(tx, user, code); err != nil {
			return err
		}
		if err := throttle.Refund(tx, throttles...); err != nil {
			return err
		}
		return fn(tx, user)
	})
}

func useAppCode(tx *storage.Tx, user User, code string) error {
	secret, err := tx.Open(user.UID, user.SealedTOTP)
	if err != nil {
		return err
	}
	step, right := onetime.Match(string(secret), code, tx.Now.Std())
	if !right || step <= user.TOTPStep {
		return errWrongCode
	}
	return tx.Exec("UPDATE users SET totp_step = ? WHERE id = ?", step, user.ID)
}

func useRecoveryCode(tx *storage.Tx, user User, code string) error {
	const where = " FROM recovery_codes WHERE user_id = ? AND hash = ?"
	found, err := storage.Column[int64](tx.Conn, "SELECT user_id"+where, user.ID, recoveryHash(user, code))
	if err != nil {
		return err
	}
	if len(found) == 0 {
		return storage.InvalidField("code", "this recovery code is wrong, or has been used")
	}
	return tx.Exec("DELETE"+where, user.ID, recoveryHash(user, code))
}

// AwaitsCode reports whether the token from a sign-in still needs EnterCode to become a session.
func (s *Store) AwaitsCode(ctx context.Context, session string) (bool, error) {
	_, err := findToken(s.core.Reader(ctx), forCode, session)
	if storage.Is(err, storage.NotFound) {
		return false, nil
	}
	return err == nil, err
}

// EnterCode finishes a sign-in with the second factor, and returns the session. The error is NotFound if the sign-in has expired.
func (s *Store) EnterCode(ctx context.Context, waiting, code string) (session string, err error) {
	c := s.core.Reader(ctx)
	t, err := findToken(c, forCode, waiting)
	if err != nil {
		return "", err
	}
	user, err := userByID(c, t.UserID)
	if err != nil {
		return "", err
	}
	err = s.withCode(ctx, user, code, func(tx *storage.Tx, user User) (err error) {
		if _, err := findToken(tx.Conn, forCode, waiting); err != nil { // a new password may have ended it meanwhile
			return err
		}
		if err := tx.Exec("DELETE FROM tokens WHERE hash = ?", t.Hash); err != nil {
			return err
		}
		if session, err = issueSession(tx, user, t.Method, clientOf(ctx)); err != nil {
			return err
		}
		how := string(t.Method) + " and a code"
		if onetime.IsRecoveryCode(code) {
			how = string(t.Method) + " and a recovery code"
		}
		return auditSignIn(tx, "user.signed_in", user.Email, how, clientOf(ctx))
	})
	if storage.Is(err, storage.Invalid) && strings.TrimSpace(code) != "" {
		return "", s.rejectSignIn(ctx, user.Email, "wrong code", err)
	}
	return session, err
}

// NewRecoveryCodes replaces the caller's recovery codes. The caller confirms with a code.
func (s *Store) NewRecoveryCodes(ctx context.Context, caller access.Caller, code string) (codes []string, err error) {
	user, err := s.Profile(ctx, caller)
	if err != nil {
		return nil, err
	}
	err = s.withCode(ctx, user, code, func(tx *storage.Tx, user User) (err error) {
		if codes, err = replaceRecoveryCodes(tx, user, recoveryCodes); err != nil {
			return err
		}
		return audit.Log(tx, caller, storage.NoAccount, "second_factor.codes_replaced", user.Email, "")
	})
	return codes, err
}

// RemoveOwnSecondFactor removes the caller's second factor. The caller confirms with a code.
func (s *Store) RemoveOwnSecondFactor(ctx context.Context, caller access.Caller, code string) error {
	user, err := s.Profile(ctx, caller)
	if err != nil {
		return err
	}
	return s.withCode(ctx, user, code, func(tx *storage.Tx, user User) error { return removeSecondFactor(tx, caller, user) })
}

// RemoveSecondFactor lets an admin remove another user's second factor. It signs that user out.
func (s *Store) RemoveSecondFactor(ctx context.Context, caller access.Caller, id string) error {
	return access.WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) error {
		user, err := findUser(tx.Conn, "uid = ?", id)
		if err != nil || !user.HasSecondFactor() {
			return err
		}
		if user.ID == caller.UserID {
			return storage.Errorf(storage.Conflict, "remove your own second factor on your profile, with a code")
		}
		if err := revokeAllSessions(tx, user); err != nil {
			return err
		}
		return removeSecondFactor(tx, caller, user)
	})
}

func removeSecondFactor(tx *storage.Tx, caller access.Caller, user User) error {
	if err := tx.Exec("UPDATE users SET sealed_totp = NULL, totp_step = 0 WHERE id = ?", user.ID); err != nil {
		return err
	}
	if _, err := replaceRecoveryCodes(tx, user, 0); err != nil {
		return err
	}
	for _, t := range codeLimits(user) {
		if err := throttle.Clear(tx, t); err != nil {
			return err
		}
	}
	return audit.Log(tx, caller, storage.NoAccount, "second_factor.removed", user.Email, "")
}
