package models

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/ids"
)

// APIKey is the record of a key. The key itself is stored only as a hash.
type APIKey struct {
	ID        int64 `bun:",pk,autoincrement"`
	UID       string
	AccountID int64 `bun:",nullzero"`
	Role      Role
	Name      string
	Hash      []byte
	// Hint is the key's prefix and last characters, enough to recognise it.
	Hint string
	// Provisioned marks the key given by --admin-key.
	Provisioned bool
	CreatedAt   Time
	RevokedAt   Time
}

func (k APIKey) rowID() int64 { return k.ID }

// KeyInput describes a new key.
type KeyInput struct {
	Name   string `json:"name"`
	Role   Role   `json:"role,omitempty" enum:"account,publisher,admin" doc:"Under an account: account (the default) or publisher. Otherwise: publisher (the default) or admin"`
	Prefix string `json:"prefix,omitempty" doc:"What the key starts with; sp_ by default"`
}

// NewKey is a key at the one moment when it can be read.
type NewKey struct {
	APIKey
	Key string
}

const minAdminKey = 24

var keyPrefix = regexp.MustCompile(`^[A-Za-z0-9_-]{1,24}$`)

// createKey stores a key with one of the given roles, the first by default.
func (tx *txn) createKey(caller Caller, account int64, in KeyInput, roles ...Role) (NewKey, error) {
	var p problems
	name, role := p.line("name", in.Name, 100), cmp.Or(keyword(in.Role), roles[0])
	prefix := cmp.Or(strings.TrimSpace(in.Prefix), "sp_")
	if name == "" {
		p.missing("name")
	}
	if !slices.Contains(roles, role) {
		p.addf("role", "must be %s or %s here", roles[0], roles[1])
	}
	if !keyPrefix.MatchString(prefix) {
		p.addf("prefix", "is up to 24 letters, digits, hyphens and underscores")
	}
	if err := p.err(); err != nil {
		return NewKey{}, err
	}
	token := ids.Token(prefix)
	key := NewKey{Key: token, APIKey: APIKey{
		UID: ids.New("key_"), AccountID: account, Role: role, Name: name,
		Hash: ids.Hash(token), Hint: prefix + "…" + token[len(token)-4:], CreatedAt: tx.now,
	}}
	if err := tx.insert(&key.APIKey); err != nil {
		return key, err
	}
	return key, tx.audit(caller, account, "key.created", key.UID, name+", "+string(role))
}

// CreateKey makes a key that is bound to the account, and raises api_key.created.
func (t *Tenant) CreateKey(ctx context.Context, in KeyInput) (key NewKey, err error) {
	if role := keyword(in.Role); (role == RolePublisher || role == RoleAdmin) && !t.Caller.Can(Administer) {
		return key, Errorf(Forbidden, "role: only an admin may create %s keys", role)
	}
	err = t.manage(ctx, func(tx *txn) (err error) {
		if key, err = tx.createKey(t.Caller, t.Account.ID, in, RoleAccount, RolePublisher); err != nil {
			return err
		}
		_, err = tx.raise(t.Account, formats.Fact{Kind: formats.APIKeyCreated, KeyUID: key.UID, Details: formats.Details{KeyName: key.Name}}, idempotency{})
		return err
	})
	return key, err
}

// GlobalKeys is an admin's access to the keys that are bound to no account.
type GlobalKeys struct {
	store  *Store
	caller Caller
}

// GlobalKeys returns the caller's access to those keys. Its methods check the role.
func (s *Store) GlobalKeys(caller Caller) GlobalKeys { return GlobalKeys{s, caller} }

// CreateKey makes a key for every account.
func (g GlobalKeys) CreateKey(ctx context.Context, in KeyInput) (key NewKey, err error) {
	err = g.store.administer(ctx, g.caller, func(tx *txn) (err error) {
		key, err = tx.createKey(g.caller, installation, in, RolePublisher, RoleAdmin)
		return err
	})
	return key, err
}

// keys selects the live keys of the account. Its publisher keys are the platform's business.
func (t *Tenant) keys(c conn) *bun.SelectQuery {
	query := t.from(c, (*APIKey)(nil)).Where("revoked_at = 0")
	if !t.Caller.Can(Administer) {
		query.Where("role = ?", RoleAccount)
	}
	return query
}

func (c conn) installationKeys() *bun.SelectQuery {
	return c.bun.NewSelect().Model((*APIKey)(nil)).Where("account_id IS NULL AND revoked_at = 0")
}

// Keys lists the account's keys.
func (t *Tenant) Keys(ctx context.Context, page PageRequest) (Page[APIKey], error) {
	if err := t.Caller.Need(Manage); err != nil {
		return Page[APIKey]{}, err
	}
	return paginate[APIKey](ctx, t.keys(t.store.reader(ctx)), page)
}

// Keys lists the keys that are bound to no account.
func (g GlobalKeys) Keys(ctx context.Context, page PageRequest) (Page[APIKey], error) {
	if err := g.caller.Need(Administer); err != nil {
		return Page[APIKey]{}, err
	}
	return paginate[APIKey](ctx, g.store.reader(ctx).installationKeys(), page)
}

// RevokeKey ends one of the account's keys at once.
func (t *Tenant) RevokeKey(ctx context.Context, id string) error {
	return t.manage(ctx, func(tx *txn) error { return tx.revokeKey(t.Caller, t.keys(tx.conn), id) })
}

// RevokeKey ends a key that is bound to no account.
func (g GlobalKeys) RevokeKey(ctx context.Context, id string) error {
	return g.store.administer(ctx, g.caller, func(tx *txn) error { return tx.revokeKey(g.caller, tx.installationKeys(), id) })
}

func (tx *txn) revokeKey(caller Caller, among *bun.SelectQuery, id string) error {
	var key APIKey
	if err := among.Where("uid = ?", id).Scan(tx.ctx, &key); err != nil {
		return orNotFound(err, "key", id)
	}
	key.RevokedAt = tx.now
	tx.changedAccess()
	if err := tx.update(&key, "revoked_at"); err != nil {
		return err
	}
	return tx.audit(caller, key.AccountID, "key.revoked", key.UID, key.Name)
}

// CheckAdminKey says why a text cannot be given as --admin-key.
func CheckAdminKey(key string) error {
	if len(strings.TrimSpace(key)) < minAdminKey {
		return Errorf(Invalid, "--admin-key must be at least %d characters", minAdminKey)
	}
	return nil
}

// ProvisionAdminKey makes key an admin key, in place of the one that was provisioned before.
func (s *Store) ProvisionAdminKey(ctx context.Context, key string) error {
	if err := CheckAdminKey(key); err != nil {
		return err
	}
	hash := ids.Hash(strings.TrimSpace(key))
	return s.write(ctx, installation, func(tx *txn) error {
		known, err := tx.bun.NewSelect().Model((*APIKey)(nil)).Where("hash = ? AND role = ? AND revoked_at = 0", hash, RoleAdmin).Exists(tx.ctx)
		if err != nil || known {
			return err
		}
		tx.changedAccess()
		if err := tx.exec("DELETE FROM api_keys WHERE provisioned OR hash = ?", hash); err != nil {
			return err
		}
		record := APIKey{UID: ids.New("key_"), Role: RoleAdmin, Name: "--admin-key", Hash: hash, Provisioned: true, CreatedAt: tx.now}
		if err := tx.insert(&record); err != nil {
			return err
		}
		return tx.audit(Operator("command line"), installation, "key.created", record.UID, "--admin-key, admin")
	})
}

// CallerOfKey authenticates an API key. A revocation holds at once, on every node.
func (s *Store) CallerOfKey(ctx context.Context, key, door string) (Caller, error) {
	hash := ids.Hash(strings.TrimSpace(key))
	caller, err := s.callers.get(s, string(hash), func() (Caller, error) { return s.reader(ctx).callerOfKey(hash) })
	caller.Door = door
	return caller, err
}

func (c conn) callerOfKey(hash []byte) (caller Caller, err error) {
	var account int64
	var revokedAt Time
	err = c.row("SELECT role, name, coalesce(account_id, 0), revoked_at FROM api_keys WHERE hash = ?", hash).
		Scan(&caller.Role, &caller.Name, &account, &revokedAt)
	switch {
	case errors.Is(err, sql.ErrNoRows):
		return Caller{}, Errorf(Unauthorized, "the API key is not known")
	case err != nil:
		return Caller{}, err
	case revokedAt != 0:
		return Caller{}, Errorf(Unauthorized, "the API key has been revoked")
	}
	caller.Name, caller.anyAccount = "key "+caller.Name, account == 0
	if account != 0 {
		caller.accounts = []int64{account}
	}
	return caller, nil
}
