package access

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// SSOPatience is how long someone may take at their provider.
const SSOPatience = 15 * time.Minute

// Identity is a person for whom the provider has just vouched.
type Identity struct {
	Issuer, Subject string
	Email           string
	EmailVerified   bool
	// GroupRole is admin or support if they are in that group, and otherwise empty.
	GroupRole Role
	// State is that of the request to the provider. Each signs in once.
	State string
}

// name is the address if that is verified. Otherwise it is marked, so that it can pass for nobody else's.
func (id Identity) name() string {
	if id.EmailVerified && id.Email != "" {
		return id.Email
	}
	return fmt.Sprintf("%s (unverified, %.4x)", cmp.Or(id.Email, "someone"), ids.Hash(id.Issuer+" "+id.Subject))
}

// SignInAs returns a session for an identity.
func (s *Store) SignInAs(ctx context.Context, id Identity) (session string, err error) {
	id.Email = typedEmail(id.Email)
	var refusal error
	err = s.core.Write(ctx, storage.Installation, func(tx *storage.Tx) error {
		if err := spendState(tx, id.State); err != nil {
			return err
		}
		user, err := userFor(tx, id)
		refusal = nil
		if storage.Is(err, storage.Forbidden) { // the write must still commit, since it may have taken a role away
			refusal = err
			return auditSignIn(tx, "user.sign_in_failed", cmp.Or(user.Email, id.name()), "single sign-on: "+err.Error(), clientOf(ctx))
		}
		if err != nil {
			return err
		}
		session, err = startSession(tx, user, BySSO, clientOf(ctx))
		return err
	})
	return session, cmp.Or(err, refusal)
}

func spendState(tx *storage.Tx, state string) error {
	_, err := findToken(tx.Conn, forState, state)
	if err == nil {
		return storage.Errorf(storage.Unauthorized, "this sign-in has been used already; start again")
	}
	if !storage.Is(err, storage.NotFound) {
		return err
	}
	// It outlasts the browser's cookie, even on a node whose clock is behind.
	return tx.Insert(&token{Hash: ids.Hash(state), Purpose: forState, Method: BySSO, ExpiresAt: tx.Now.Add(2 * SSOPatience)})
}

var errNoAccess = storage.Errorf(storage.Forbidden, "you are in no group that has access, and are no user here; ask an admin")

// userFor finds an identity's user, links it to one by a verified address, or adds one for a member of a group.
func userFor(tx *storage.Tx, id Identity) (user User, err error) {
	var known []User
	if err := tx.Bun.NewSelect().Model(&known).Where("sso_issuer = ? AND sso_subject = ? AND sso_subject <> ''", id.Issuer, id.Subject).Scan(tx.Ctx); err != nil {
		return user, err
	}
	if len(known) > 0 {
		user = known[0]
	} else if user, err = firstSignOn(tx, id); err != nil {
		return user, err
	}
	if user.GroupRole != id.GroupRole {
		user.GroupRole = id.GroupRole
		if err := tx.Update(&user, "group_role"); err != nil {
			return user, err
		}
		// The portal visits that they have started or opened may have rested on the role before.
		if err := endVisits(tx, "user_uid = ? OR holder_uid = ?", user.UID, user.UID); err != nil {
			return user, err
		}
		if err := revokeBeyondRights(tx, user.UID); err != nil {
			return user, err
		}
		if err := Audit(tx, provider, storage.Installation, "user.groups_changed", user.Email, string(cmp.Or(id.GroupRole, "none"))); err != nil {
			return user, err
		}
	}
	if user.roleBy(BySSO) == "" {
		return user, errNoAccess
	}
	return user, nil
}

var provider = Caller{Name: "the identity provider", Door: "sign-in page"}

func firstSignOn(tx *storage.Tx, id Identity) (User, error) {
	var p storage.Problems
	if checkEmail(&p, id.Email); len(p) > 0 {
		return User{}, storage.Errorf(storage.Forbidden, "the single sign-on provider has not given an e-mail address; ask an admin to have it send the email claim")
	}
	if !id.EmailVerified && id.GroupRole == "" {
		return User{}, storage.Errorf(storage.Forbidden, "the single sign-on provider has not verified the address %s; verify it there first", id.Email)
	}
	user, err := findUser(tx.Conn, "email = ?", id.name())
	isNew := storage.Is(err, storage.NotFound)
	switch {
	case err != nil && !isNew:
		return User{}, err
	case isNew && id.GroupRole == "":
		return user, errNoAccess
	case user.SSOIssuer == id.Issuer: // the provider has given the address to another person
		return User{}, storage.Errorf(storage.Forbidden, "%s belongs to a user with another identity at the single sign-on provider; ask an admin to remove that user", id.Email)
	}
	if err := dropEndedInvitation(tx, &user, id.GroupRole); err != nil {
		return user, err
	}
	user.SSOIssuer = id.Issuer
	user.SSOSubject = id.Subject
	if isNew {
		user.UID = ids.New("usr_")
		user.Email = id.name()
		user.CreatedAt = tx.Now
		err = tx.Insert(&user)
	} else {
		err = tx.Update(&user, "sso_issuer", "sso_subject")
	}
	if err != nil {
		return user, err
	}
	return user, Audit(tx, provider, storage.Installation, "user.linked", user.Email, "")
}
