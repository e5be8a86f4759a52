package auth

import (
	"slices"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// User is someone who signs in to the console, with a password or by single sign-on.
type User struct {
	ID    int64 `bun:",pk,autoincrement"`
	UID   string
	Email string
	// Role is empty for a user whom single sign-on has added, and who has only a GroupRole.
	Role         access.Role
	PasswordHash string
	CreatedAt    storage.Time
	// SSOIssuer and SSOSubject are set by the first single sign-on, and GroupRole by each.
	SSOIssuer  string `bun:"sso_issuer"`
	SSOSubject string `bun:"sso_subject"`
	GroupRole  access.Role
	// SealedTOTP is the second factor's secret, and TOTPStep the 30-second step of the last code that was used.
	SealedTOTP []byte `bun:"sealed_totp,nullzero"`
	TOTPStep   int64  `bun:"totp_step"`
	// These are the inviter, who matters only while the user is Invited.
	MakerUID     string `bun:"maker_uid"`
	MakerSession string
	// InvitationEnded means that the inviter's access has gone, so that an admin must renew the invitation.
	InvitationEnded bool `bun:"-"`
	// Accounts holds the keys of an owner's accounts, and AccountNames their names in the same order.
	Accounts     []string `bun:"-"`
	AccountNames []string `bun:"-"`
}

func (u User) rowID() int64 { return u.ID }

// Invited reports whether the user has yet to choose a password or to use single sign-on.
func (u User) Invited() bool { return u.PasswordHash == "" && u.SSOSubject == "" }

// HasSecondFactor reports whether each sign-in takes a code.
func (u User) HasSecondFactor() bool { return len(u.SealedTOTP) > 0 }

// HasLostAccess reports whether the user's own role and accounts lack something that they had before.
func (u User) HasLostAccess(before User) bool {
	if u.Role == access.RoleAdmin || before.Role == "" {
		return false
	}
	lost := func(account string) bool { return !slices.Contains(u.Accounts, account) }
	return u.Role != before.Role || u.Role == access.RoleOwner && slices.ContainsFunc(before.Accounts, lost)
}

// UserInput is a user's role and, for an owner, the keys of their accounts.
type UserInput struct {
	Email    string
	Role     access.Role
	Accounts []string
	// Before is optional: see storage.ErrChanged.
	Before *User
}

func userByID(c storage.Conn, id int64) (u User, err error) {
	err = c.Bun.NewSelect().Model(&u).Where("id = ?", id).Scan(c.Ctx)
	return u, storage.OrNotFound(err, "user", "")
}

func findUser(c storage.Conn, where, value string) (u User, err error) {
	err = c.Bun.NewSelect().Model(&u).Where(where, value).Scan(c.Ctx)
	return u, storage.OrNotFound(err, "user", value)
}
