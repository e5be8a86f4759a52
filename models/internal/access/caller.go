// Package access defines callers, roles and permissions. It stores nothing.
package access

import (
	"context"
	"slices"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// Role names a set of permissions.
type Role string

// The roles. Admin is held by users and keys; Support and Owner by users; the others by keys.
const (
	RoleAdmin     Role = "admin"
	RoleSupport   Role = "support"
	RoleOwner     Role = "owner"
	RolePublisher Role = "publisher"
	RoleAccount   Role = "account"
	RoleReader    Role = "reader"
	RoleMetrics   Role = "metrics"
)

// Permission is something that a role may do.
type Permission string

// The permissions. Their values complete the error message "may not …".
const (
	Read       Permission = "read webhooks and history"
	Manage     Permission = "change webhooks or keys"
	Resend     Permission = "resend deliveries"
	Publish    Permission = "publish events or create accounts"
	ReadAll    Permission = "look across accounts"
	Monitor    Permission = "read the metrics"
	Administer Permission = "administer this installation"
)

var permissions = map[Role][]Permission{
	RoleAdmin:     {Read, Manage, Resend, Publish, ReadAll, Monitor, Administer},
	RoleSupport:   {Read, ReadAll},
	RoleOwner:     {Read, Manage, Resend},
	RoleAccount:   {Read, Manage, Resend},
	RolePublisher: {Publish},
	RoleReader:    {Read},
	RoleMetrics:   {Monitor},
}

// Caller is the user, key or visitor behind a request. The zero value has no permissions.
type Caller struct {
	Role Role
	// Name identifies the caller in the audit log. Door is the request's source, such as the console or the API.
	Name string
	Door string
	// UserID is 0 for a key, a portal visitor and the command line.
	UserID int64

	credential Credential
}

// Operator is someone with access to the data folder, acting from the given source.
func Operator(source string) Caller {
	return Caller{Role: RoleAdmin, Name: "operator", Door: source, credential: Credential{AnyAccount: true}}
}

// System makes the changes that nobody asked for, such as disabling a dead webhook.
var System = Caller{Name: "Sealpost", Door: "automatic"}

func (c Caller) Can(p Permission) bool {
	granted := slices.Contains(permissions[c.Role], p) || p == Resend && c.credential.SupportCanResend
	return granted && (p == Read || !c.credential.ReadOnly) && !c.credential.MustEnrol
}

// MustEnrol reports whether the caller has to set up a second factor before anything else.
func (c Caller) MustEnrol() bool { return c.credential.MustEnrol }

// Need is Can as an error.
func (c Caller) Need(p Permission) error {
	switch {
	case c.Can(p):
		return nil
	case c.credential.MustEnrol:
		return storage.Errorf(storage.Forbidden, "set up a second factor first")
	case c.credential.ReadOnly:
		return storage.Errorf(storage.Forbidden, "a read-only visit may not %s", p)
	}
	return storage.Errorf(storage.Forbidden, "the %s role may not %s", c.Role, p)
}

// WriteAsAdmin runs a write that only an admin may make.
func WriteAsAdmin(ctx context.Context, s *storage.Store, caller Caller, fn func(*storage.Tx) error) error {
	if err := caller.Need(Administer); err != nil {
		return err
	}
	return s.Write(ctx, storage.NoAccount, fn)
}

// OnlyAccount is the id of the one account that the caller can reach, or 0.
func (c Caller) OnlyAccount() int64 {
	if c.credential.AnyAccount || len(c.credential.Accounts) != 1 {
		return 0
	}
	return c.credential.Accounts[0]
}

// HasSeveralAccounts reports whether the caller has accounts to choose between.
func (c Caller) HasSeveralAccounts() bool {
	return c.credential.AnyAccount || len(c.credential.Accounts) > 1
}

// HasFeature reports whether the caller is a visitor who was given one of these feature flags.
func (c Caller) HasFeature(flags []string) bool {
	return slices.ContainsFunc(flags, func(flag string) bool { return slices.Contains(c.credential.Features, flag) })
}
