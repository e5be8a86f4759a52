package auth

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/notify"
	"github.com/sealpost/sealpost/models/internal/portal"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// SSOTimeout is how long a sign-in at the provider may take.
const SSOTimeout = 15 * time.Minute

// Identity is a person whom the provider has just authenticated.
type Identity struct {
	Issuer, Subject string
	// Email may be a user name that is no address. It then counts as unverified.
	Email         string
	EmailVerified bool
	// GroupRole is admin or support if they are in that group, and otherwise empty.
	GroupRole access.Role
	// GroupsUnknown means that the provider has failed to give their groups. That neither gives a role nor takes one away.
	GroupsUnknown bool
	// State is the OAuth state parameter. Each value signs in only once.
	State string
}

// normalized puts the address in lower case. It stays verified only if that has not turned it into another address.
func (id Identity) normalized() Identity {
	// The Kelvin sign, for one, has the lower case k.
	changesLetter := strings.ContainsFunc(id.Email, func(r rune) bool {
		lower := unicode.ToLower(r)
		return lower != r && unicode.ToUpper(lower) != r
	})
	id.Email = storage.NormalizeEmail(id.Email)
	// A character that does not print could hide the mark on an unverified name.
	if strings.ContainsFunc(id.Email, func(r rune) bool { return !unicode.IsPrint(r) }) {
		id.Email = ""
	}
	var p storage.Problems
	p.Email(id.Email)
	id.EmailVerified = id.EmailVerified && len(p) == 0 && !changesLetter
	return id
}

// Unverified reports whether the user is named after an address that nobody has verified, and so gets no mail.
func (u User) Unverified() bool { return strings.Contains(u.Email, notify.UnverifiedMark) }

// name is the address if that is verified. Otherwise it gets a mark, so that it cannot be mistaken for another user's.
func (id Identity) name() string {
	if id.EmailVerified {
		return id.Email
	}
	return fmt.Sprintf("%s%s%.4x)", cmp.Or(id.Email, "someone"), notify.UnverifiedMark, ids.Hash(id.Issuer+" "+id.Subject))
}

// SignInAs returns a session for an identity.
func (s *Store) SignInAs(ctx context.Context, id Identity) (session string, err error) {
	id = id.normalized()
	var rejection error
	err = s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		if err := consumeState(tx, id.State); err != nil {
			return err
		}
		user, err := userFor(tx, id)
		rejection = nil
		if storage.Is(err, storage.Forbidden) { // the write must still commit, since it may have taken a role away
			rejection = err
			return auditSignIn(tx, "user.sign_in_failed", cmp.Or(user.Email, id.name()), "single sign-on: "+err.Error(), clientOf(ctx))
		}
		if err != nil {
			return err
		}
		session, err = startSession(tx, user, BySSO, clientOf(ctx))
		return err
	})
	return session, cmp.Or(err, rejection)
}

func consumeState(tx *storage.Tx, state string) error {
	_, err := findToken(tx.Conn, forState, state)
	if err == nil {
		return storage.Errorf(storage.Unauthorized, "this sign-in has been used already; start again")
	}
	if !storage.Is(err, storage.NotFound) {
		return err
	}
	// The record must outlast the browser's cookie, even on a node whose clock is behind.
	return tx.Insert(&token{Hash: ids.Hash(state), Purpose: forState, Method: BySSO, ExpiresAt: tx.Now.Add(2 * SSOTimeout)})
}

var (
	errNoAccess      = storage.Errorf(storage.Forbidden, "you are in no group that has access, and are no user here; ask an admin")
	errGroupsUnknown = storage.Errorf(storage.Forbidden, "the single sign-on provider has not said which groups you are in; ask an admin to look in the log")
)

// userFor finds an identity's user, links it to one by a verified address, or adds one for a member of a group.
func userFor(tx *storage.Tx, id Identity) (user User, err error) {
	var known []User
	if err := tx.Bun.NewSelect().Model(&known).Where("sso_issuer = ? AND sso_subject = ? AND sso_subject <> ''", id.Issuer, id.Subject).Scan(tx.Ctx); err != nil {
		return user, err
	}
	if len(known) > 0 {
		user = known[0]
	} else if user, err = linkIdentity(tx, id); err != nil {
		return user, err
	}
	if id.GroupsUnknown && (user.GroupRole != "" || user.Role == "") {
		return user, errGroupsUnknown
	}
	if user.GroupRole != id.GroupRole {
		user.GroupRole = id.GroupRole
		if err := tx.Update(&user, "group_role"); err != nil {
			return user, err
		}
		// Visits that they created or opened may have depended on the old role.
		if err := portal.EndVisits(tx, "user_uid = ? OR holder_uid = ?", user.UID, user.UID); err != nil {
			return user, err
		}
		if err := revokeAfterDemotion(tx, user.UID); err != nil {
			return user, err
		}
		if err := audit.Log(tx, provider, storage.NoAccount, "user.groups_changed", user.Email, string(cmp.Or(id.GroupRole, "none"))); err != nil {
			return user, err
		}
	}
	if user.roleBy(BySSO) == "" {
		return user, errNoAccess
	}
	return user, nil
}

var provider = access.Caller{Name: "the identity provider", Door: "sign-in page"}

func linkIdentity(tx *storage.Tx, id Identity) (User, error) {
	switch {
	case !id.EmailVerified && id.GroupsUnknown:
		return User{}, errGroupsUnknown
	case id.Email == "":
		return User{}, storage.Errorf(storage.Forbidden, "the single sign-on provider has not given an e-mail address; ask an admin to have it send the email claim")
	case !id.EmailVerified && id.GroupRole == "":
		return User{}, storage.Errorf(storage.Forbidden, "you are in no group that has access, and the single sign-on provider has not verified the address %s; ask an admin", id.Email)
	}
	user, err := findUser(tx.Conn, "email = ?", id.name())
	isNew := storage.Is(err, storage.NotFound)
	switch {
	case err != nil && !isNew:
		return User{}, err
	case isNew && id.GroupsUnknown:
		return user, errGroupsUnknown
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
	return user, audit.Log(tx, provider, storage.NoAccount, "user.linked", user.Email, "")
}
