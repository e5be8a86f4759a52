package auth

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/password"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/portal"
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
	// SealedTOTP is the second factor's secret, and TOTPStep the half minute of its last code.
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

// The limits on a user, in characters.
const (
	minPassword = 8
	maxPassword = 256
)

// hashPassword checks a new password and hashes it, which is too slow to do inside a write.
func hashPassword(text string) (string, error) {
	if err := checkPassword(text); err != nil {
		return "", err
	}
	return password.Hash(text), nil
}

func checkPassword(text string) error {
	if n := utf8.RuneCountInString(text); n < minPassword || n > maxPassword || strings.TrimSpace(text) == "" {
		return storage.InvalidField("password", "use from %d to %d characters", minPassword, maxPassword)
	}
	return nil
}

func userByID(c storage.Conn, id int64) (u User, err error) {
	err = c.Bun.NewSelect().Model(&u).Where("id = ?", id).Scan(c.Ctx)
	return u, storage.OrNotFound(err, "user", "")
}

func findUser(c storage.Conn, where, value string) (u User, err error) {
	err = c.Bun.NewSelect().Model(&u).Where(where, value).Scan(c.Ctx)
	return u, storage.OrNotFound(err, "user", value)
}

// AddUser creates a user with a password.
func (s *Store) AddUser(ctx context.Context, caller access.Caller, in UserInput, pass string) (user User, err error) {
	hash, err := hashPassword(pass)
	if err != nil {
		return user, err
	}
	err = access.WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) (err error) {
		user, err = addUser(tx, caller, in, hash)
		return err
	})
	return user, err
}

// InviteUser creates a user and returns the link with which they choose a password. Without passwords there is none.
func (s *Store) InviteUser(ctx context.Context, caller access.Caller, in UserInput) (link access.Link, err error) {
	err = access.WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) error {
		user, err := addUser(tx, caller, in, "")
		if err != nil || s.core.Config.NoPasswords {
			return err
		}
		link, err = passwordLink(tx, access.Maker{UID: user.MakerUID, Session: user.MakerSession}, user)
		return err
	})
	return link, err
}

// CheckEmail returns what adding a user would say of the address's form.
func (s *Store) CheckEmail(text string) error {
	var p storage.Problems
	p.Email(text)
	return p.Err()
}

func addUser(tx *storage.Tx, caller access.Caller, in UserInput, hash string) (User, error) {
	by, err := makerOf(tx, caller)
	if err != nil {
		return User{}, err
	}
	var p storage.Problems
	user := User{
		UID:          ids.New("usr_"),
		Email:        p.Email(in.Email),
		Role:         storage.Keyword(in.Role),
		PasswordHash: hash,
		CreatedAt:    tx.Now,
		MakerUID:     by.UID,
		MakerSession: by.Session,
	}
	_, err = findUser(tx.Conn, "email = ?", storage.TypedEmail(user.Email))
	if err == nil {
		p.Addf("email", "%s is already a user", user.Email)
	} else if !storage.Is(err, storage.NotFound) {
		return user, err
	}
	if err := storage.JoinProblems(p.Err(), checkRole(user.Role, in.Accounts)); err != nil {
		return user, err
	}
	if err := tx.Insert(&user); err != nil {
		return user, err
	}
	if err := grantAccounts(tx, user, in.Accounts); err != nil {
		return user, err
	}
	return user, audit.Log(tx, caller, storage.Installation, "user.created", user.Email, describeAccess(user.Role, in.Accounts))
}

// describeAccess is for the audit log.
func describeAccess(role access.Role, accounts []string) string {
	return strings.Join(append([]string{string(role)}, accounts...), ", ")
}

func checkRole(role access.Role, accounts []string) error {
	switch {
	case !slices.Contains([]access.Role{access.RoleAdmin, access.RoleSupport, access.RoleOwner}, role):
		return storage.InvalidField("role", "choose admin, support or owner")
	case role == access.RoleOwner && len(accounts) == 0:
		return storage.InvalidField("accounts", "an owner needs at least one account")
	}
	return nil
}

// grantAccounts makes these accounts, and no others, the user's.
func grantAccounts(tx *storage.Tx, user User, keys []string) error {
	if err := tx.Exec("DELETE FROM memberships WHERE user_id = ?", user.ID); err != nil {
		return err
	}
	for _, key := range keys {
		account, err := accounts.FindNamed(tx.Conn, strings.TrimSpace(key))
		if errors.Is(err, sql.ErrNoRows) {
			return storage.InvalidField("accounts", "there is no account %.130q", key)
		}
		if err != nil {
			return err
		}
		err = tx.Exec("INSERT INTO memberships (user_id, account_id) VALUES (?, ?) ON CONFLICT DO NOTHING", user.ID, account.ID)
		if err != nil {
			return err
		}
	}
	return nil
}

// UpdateUser changes a user's role and accounts. Their sessions, and what they have handed out, follow at
// once. Without passwords there is no link to renew an invitation with, so this does it.
func (s *Store) UpdateUser(ctx context.Context, caller access.Caller, id string, in UserInput) error {
	return s.changeUser(ctx, caller, id, func(tx *storage.Tx, before User) error {
		if in.Before != nil && (in.Before.Role != before.Role || !slices.Equal(in.Before.Accounts, before.Accounts)) {
			return storage.ErrChanged
		}
		user := before
		user.Role = storage.Keyword(in.Role)
		if err := checkRole(user.Role, in.Accounts); err != nil {
			return err
		}
		if err := tx.Update(&user, "role"); err != nil {
			return err
		}
		if err := grantAccounts(tx, user, in.Accounts); err != nil {
			return err
		}
		if err := recordChangeOfAccess(tx, caller, before); err != nil || !s.core.Config.NoPasswords {
			return err
		}
		by, err := makerOf(tx, caller)
		if err != nil {
			return err
		}
		return renewInvitation(tx, by, user)
	})
}

// recordChangeOfAccess audits a change, and ends the visits in the browsers of a user who has lost access.
// Those from their own links go on, with what the user may still do.
func recordChangeOfAccess(tx *storage.Tx, caller access.Caller, before User) error {
	after, err := userWithAccess(tx.Conn, before.UID)
	if err != nil {
		return err
	}
	var diff audit.Diff
	diff.Compare("role", string(before.Role), string(after.Role))
	diff.Compare("accounts", strings.Join(before.Accounts, ", "), strings.Join(after.Accounts, ", "))
	err = audit.Record(tx, caller, audit.Change{Action: "user.updated", Target: after.Email, Detail: describeAccess(after.Role, after.Accounts), Fields: diff})
	if err != nil || !after.HasLostAccess(before) {
		return err
	}
	if err := revokeBeyondRights(tx, before.UID); err != nil {
		return err
	}
	return portal.EndVisits(tx, "holder_uid = ? AND user_uid <> holder_uid", before.UID)
}

// DeleteUser removes a user with their sessions and links.
func (s *Store) DeleteUser(ctx context.Context, caller access.Caller, id string) error {
	return s.changeUser(ctx, caller, id, func(tx *storage.Tx, user User) error {
		if err := tx.Exec("DELETE FROM users WHERE id = ?", user.ID); err != nil {
			return err
		}
		return audit.Log(tx, caller, storage.Installation, "user.deleted", user.Email, "")
	})
}

// changeUser applies a change, and undoes it if no admin who can sign in would be left.
func (s *Store) changeUser(ctx context.Context, caller access.Caller, id string, change func(*storage.Tx, User) error) error {
	return access.WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) error {
		user, err := userWithAccess(tx.Conn, id)
		if err != nil {
			return err
		}
		if err := change(tx, user); err != nil || user.Role != access.RoleAdmin && user.GroupRole != access.RoleAdmin {
			return err
		}
		// An admin by group who is not signed in may have left long ago.
		const signedIn = "group_role = ? AND EXISTS (SELECT 1 FROM tokens WHERE user_id = ?TableAlias.id AND purpose = ? AND method = ? AND expires_at > ?)"
		found, err := selectAdmins(tx.Conn).WhereOr(signedIn, access.RoleAdmin, forSession, BySSO, tx.Now).Exists(tx.Ctx)
		if err != nil || found {
			return err
		}
		return storage.Errorf(storage.Conflict, "%s is the last admin; make someone else an admin first", user.Email)
	})
}

// selectAdmins selects those who can sign in, and have the role of their own.
func selectAdmins(c storage.Conn) *bun.SelectQuery {
	return c.Bun.NewSelect().Model((*User)(nil)).Where("role = ? AND (password_hash <> '' OR sso_subject <> '')", access.RoleAdmin)
}

func hasAdmin(c storage.Conn) (bool, error) {
	return selectAdmins(c).WhereOr("group_role = ?", access.RoleAdmin).Exists(c.Ctx)
}

// Users lists the users, optionally those whose address contains text.
func (s *Store) Users(ctx context.Context, caller access.Caller, text string, request storage.PageRequest) (page storage.Page[User], err error) {
	if err := caller.Need(access.Administer); err != nil {
		return page, err
	}
	search := storage.SearchFor(text)
	query := s.core.DB.Read.NewSelect().Model((*User)(nil)).Where("?", search.Candidates("email"))
	if page, err = storage.PaginateFunc(ctx, query, request, User.rowID, func(u User) bool { return search.In(u.Email) }); err != nil {
		return page, err
	}
	return page, fillAccess(s.core.Reader(ctx), page.Items)
}

// User returns one user.
func (s *Store) User(ctx context.Context, caller access.Caller, id string) (User, error) {
	if err := caller.Need(access.Administer); err != nil {
		return User{}, err
	}
	return userWithAccess(s.core.Reader(ctx), id)
}

func userWithAccess(c storage.Conn, id string) (User, error) {
	user, err := findUser(c, "uid = ?", id)
	if err != nil {
		return user, err
	}
	users := []User{user}
	err = fillAccess(c, users)
	return users[0], err
}

// fillAccess sets the fields that are not columns.
func fillAccess(c storage.Conn, users []User) (err error) {
	byID := map[int64]*User{}
	userIDs := []int64{0} // IN takes no empty list
	for i := range users {
		if users[i].InvitationEnded, err = invitationEnded(c, users[i]); err != nil {
			return err
		}
		byID[users[i].ID] = &users[i]
		userIDs = append(userIDs, users[i].ID)
	}
	var rows []struct {
		UserID    int64
		Key, Name string
	}
	query := "SELECT user_id, key, name FROM memberships JOIN accounts ON accounts.id = account_id WHERE user_id IN (?) ORDER BY " + c.Store.DB.InByteOrder("key")
	err = c.Bun.NewRaw(query, bun.List(userIDs)).Scan(c.Ctx, &rows)
	for _, row := range rows {
		byID[row.UserID].Accounts = append(byID[row.UserID].Accounts, row.Key)
		byID[row.UserID].AccountNames = append(byID[row.UserID].AccountNames, row.Name)
	}
	return err
}

// UserByEmail returns the user with this address.
func (s *Store) UserByEmail(ctx context.Context, caller access.Caller, email string) (User, error) {
	if err := caller.Need(access.Administer); err != nil {
		return User{}, err
	}
	return findUser(s.core.Reader(ctx), "email = ?", storage.TypedEmail(email))
}

// Profile returns the caller's own user.
func (s *Store) Profile(ctx context.Context, caller access.Caller) (User, error) {
	if caller.UserID == 0 {
		return User{}, errNoUser
	}
	return userByID(s.core.Reader(ctx), caller.UserID)
}

// DeleteSoleOwners removes the owners who have no account but this one. The write must hold the installation's lock.
func DeleteSoleOwners(tx *storage.Tx, caller access.Caller, account accounts.Account) error {
	id := account.ID
	const onlyHere = ` WHERE role = 'owner' AND id IN (SELECT user_id FROM memberships WHERE account_id = ?)
		AND id NOT IN (SELECT user_id FROM memberships WHERE account_id <> ?)`
	// One who is also staff by their groups loses only their own role, and keeps their second factor.
	if err := tx.Exec("UPDATE users SET role = '', password_hash = ''"+onlyHere+" AND group_role <> ''", id, id); err != nil {
		return err
	}
	owners, err := storage.Column[string](tx.Conn, "SELECT email FROM users"+onlyHere+" ORDER BY "+tx.Store.DB.InByteOrder("email"), id, id)
	if err != nil {
		return err
	}
	for _, email := range owners {
		if err := audit.Log(tx, caller, storage.Installation, "user.deleted", email, describeAccess(access.RoleOwner, []string{account.Key})); err != nil {
			return err
		}
	}
	return tx.Exec("DELETE FROM users"+onlyHere, id, id)
}

// AlertRecipients returns the addresses of the users who get an account's alerts.
func AlertRecipients(c storage.Conn, account int64) ([]string, error) {
	const query = `SELECT email FROM users JOIN memberships ON user_id = id
		WHERE account_id = ? AND role <> 'support' AND password_hash <> ''`
	return storage.Column[string](c, query, account)
}
