package auth

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/portal"
	"github.com/sealpost/sealpost/models/internal/storage"
)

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

// CheckEmail validates the form of an address.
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
	_, err = findUser(tx.Conn, "email = ?", storage.NormalizeEmail(user.Email))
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
	return user, audit.Log(tx, caller, storage.NoAccount, "user.created", user.Email, describeAccess(user.Role, in.Accounts))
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

// UpdateUser changes a user's role and accounts. That applies at once to their sessions, and to the links that they have
// created. If passwords are off, it also renews an invitation, since there is no link to do that with.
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

// recordChangeOfAccess audits a change. If the user has lost access, it ends the visits in their browsers, except those from
// their own links, which continue with the user's remaining permissions.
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
	if err := revokeAfterDemotion(tx, before.UID); err != nil {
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
		return audit.Log(tx, caller, storage.NoAccount, "user.deleted", user.Email, "")
	})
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
		if err := audit.Log(tx, caller, storage.NoAccount, "user.deleted", email, describeAccess(access.RoleOwner, []string{account.Key})); err != nil {
			return err
		}
	}
	return tx.Exec("DELETE FROM users"+onlyHere, id, id)
}

// changeUser applies a change, and rolls it back if no admin who can sign in would be left.
func (s *Store) changeUser(ctx context.Context, caller access.Caller, id string, change func(*storage.Tx, User) error) error {
	return access.WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) error {
		user, err := userWithAccess(tx.Conn, id)
		if err != nil {
			return err
		}
		if err := change(tx, user); err != nil || user.Role != access.RoleAdmin && user.GroupRole != access.RoleAdmin {
			return err
		}
		// An admin by group counts only while signed in, because otherwise they may have left the group long ago.
		const signedIn = "group_role = ? AND EXISTS (SELECT 1 FROM tokens WHERE user_id = ?TableAlias.id AND purpose = ? AND method = ? AND expires_at > ?)"
		found, err := selectAdmins(tx.Conn).WhereOr(signedIn, access.RoleAdmin, forSession, BySSO, tx.Now).Exists(tx.Ctx)
		if err != nil || found {
			return err
		}
		return storage.Errorf(storage.Conflict, "%s is the last admin; make someone else an admin first", user.Email)
	})
}

// selectAdmins selects the admins who can sign in, and whose role does not come from a group.
func selectAdmins(c storage.Conn) *bun.SelectQuery {
	return c.Bun.NewSelect().Model((*User)(nil)).Where("role = ? AND (password_hash <> '' OR sso_subject <> '')", access.RoleAdmin)
}

func hasAdmin(c storage.Conn) (bool, error) {
	return selectAdmins(c).WhereOr("group_role = ?", access.RoleAdmin).Exists(c.Ctx)
}
