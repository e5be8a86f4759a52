// Package apikeys creates, authenticates, rate-limits and revokes API keys.
package apikeys

import (
	"cmp"
	"context"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/cache"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

func NewStore(core *storage.Store) *Store { return &Store{core} }

// Tenant has this package's methods of models.Tenant.
type Tenant struct{ permit accounts.Permit }

func NewTenant(permit accounts.Permit) *Tenant { return &Tenant{permit} }

// APIKey is the record of a key. The key itself is stored only as a hash.
type APIKey struct {
	ID        int64 `bun:",pk,autoincrement"`
	UID       string
	AccountID int64 `bun:",nullzero"`
	Role      access.Role
	Name      string
	Hash      []byte
	// Hint is the key's prefix and last characters, enough to recognise it.
	Hint string
	// Provisioned marks the key given by --admin-key.
	Provisioned bool
	CreatedAt   storage.Time
	RevokedAt   storage.Time
	// ExpiresAt and LastUsedAt are 0 for never. A use on another node shows within KeyUseDelay.
	ExpiresAt, LastUsedAt storage.Time
	// MadeBy and MadeThrough are the key's access.KeyOrigin. Either may be empty, and both are for a key from an earlier release.
	MadeBy, MadeThrough string

	// AccountName is set by KeysMadeBy.
	AccountName string `bun:",scanonly"`
}

func (k APIKey) rowID() int64 { return k.ID }

// KeyInput describes a new key.
type KeyInput struct {
	Name      string      `json:"name"`
	Role      access.Role `json:"role,omitempty" enum:"account,reader,publisher,admin,metrics" doc:"Under an account: account (the default), reader or publisher. Otherwise: publisher (the default), admin or metrics"`
	Prefix    string      `json:"prefix,omitempty" doc:"What the key starts with; sp_ by default"`
	ExpiresAt time.Time   `json:"expires_at,omitzero" doc:"When the key stops working; never by default"`
}

// NewKey is a key that has just been created. Key cannot be read again later.
type NewKey struct {
	APIKey
	Key string
}

// IDPrefix starts the id of every key.
const IDPrefix = "key_"

// AdminKeyActor names the key given by --admin-key in the audit log.
const AdminKeyActor = "key " + adminKeyName

const (
	minAdminKey  = 24
	maxKeyName   = 100
	adminKeyName = "--admin-key"
	// hintLength is how many of a key's last characters are kept.
	hintLength = 4
)

// describeKey names a key in text that customers may read. They would not know the flag --admin-key.
func describeKey(name string) string {
	if name == adminKeyName {
		return "the platform's admin key"
	}
	return "the key “" + name + "”"
}

var keyPrefix = regexp.MustCompile(`^[A-Za-z0-9_-]{1,24}$`)

// The roles of an account's keys, and of those for every account.
var (
	AccountRoles = []access.Role{access.RoleAccount, access.RoleReader, access.RolePublisher}
	globalRoles  = []access.Role{access.RolePublisher, access.RoleAdmin, access.RoleMetrics}
	// customerRoles are those of the keys that an account's own people hold.
	customerRoles = []access.Role{access.RoleAccount, access.RoleReader}
)

func listRoles(roles []access.Role) string {
	names := make([]string, len(roles))
	for i, role := range roles {
		names[i] = string(role)
	}
	return strings.Join(names[:len(names)-1], ", ") + " or " + names[len(names)-1]
}

// Create stores a key with one of the given roles, the first by default.
func Create(tx *storage.Tx, caller access.Caller, account int64, in KeyInput, roles []access.Role) (NewKey, error) {
	var p storage.Problems
	name := p.Line("name", in.Name, maxKeyName)
	role := cmp.Or(storage.Keyword(in.Role), roles[0])
	prefix := cmp.Or(strings.TrimSpace(in.Prefix), "sp_")
	if name == "" {
		p.Missing("name")
	}
	if !slices.Contains(roles, role) {
		p.Addf("role", "choose %s here", listRoles(roles))
	}
	if !keyPrefix.MatchString(prefix) {
		p.Addf("prefix", "use up to 24 letters, digits, hyphens and underscores")
	}
	expiresAt := p.Instant("expires_at", in.ExpiresAt)
	if expiresAt > 0 && expiresAt <= tx.Now {
		p.Addf("expires_at", "enter a time in the future")
	}
	if err := p.Err(); err != nil {
		return NewKey{}, err
	}
	origin := access.CredentialOf(caller).Origin
	token := ids.Token(prefix)
	key := NewKey{
		Key: token,
		APIKey: APIKey{
			UID:       ids.New(IDPrefix),
			AccountID: account,
			Role:      role,
			Name:      name,
			Hash:      storedHash(ids.Hash(token), role),
			Hint:      prefix + "…" + token[len(token)-hintLength:],
			CreatedAt: tx.Now,
			ExpiresAt: expiresAt,

			MadeBy:      origin.User,
			MadeThrough: origin.Through,
		},
	}
	if err := tx.Insert(&key.APIKey); err != nil {
		return key, err
	}
	return key, audit.Log(tx, caller, account, "key.created", key.UID, name+", "+string(role))
}

// GlobalKeys is an admin's access to the keys that are bound to no account.
type GlobalKeys struct {
	core   *storage.Store
	caller access.Caller
}

// GlobalKeys returns the caller's access to those keys. Its methods check the role.
func (s *Store) GlobalKeys(caller access.Caller) GlobalKeys { return GlobalKeys{s.core, caller} }

// CreateKey makes a key for every account.
func (g GlobalKeys) CreateKey(ctx context.Context, in KeyInput) (key NewKey, err error) {
	err = access.WriteAsAdmin(ctx, g.core, g.caller, func(tx *storage.Tx) (err error) {
		key, err = Create(tx, g.caller, storage.NoAccount, in, globalRoles)
		return err
	})
	return key, err
}

// keys selects the account's keys that are not revoked. Only an admin sees its publisher keys.
func (t *Tenant) keys(c storage.Conn) *bun.SelectQuery {
	query := t.permit.Select(c, (*APIKey)(nil)).Where("revoked_at = 0")
	if !t.permit.Caller.Can(access.Administer) {
		query.Where("role IN (?)", bun.List(customerRoles))
	}
	return query
}

func installationKeys(c storage.Conn) *bun.SelectQuery {
	return c.Bun.NewSelect().Model((*APIKey)(nil)).Where("account_id IS NULL AND revoked_at = 0")
}

// Keys lists the account's keys.
func (t *Tenant) Keys(ctx context.Context, page storage.PageRequest) (storage.Page[APIKey], error) {
	if err := t.permit.Caller.Need(access.Manage); err != nil {
		return storage.Page[APIKey]{}, err
	}
	return listKeys(ctx, t.permit.Store, t.keys(t.permit.Store.Reader(ctx)), page)
}

// Keys lists the keys that are bound to no account.
func (g GlobalKeys) Keys(ctx context.Context, page storage.PageRequest) (storage.Page[APIKey], error) {
	if err := g.caller.Need(access.Administer); err != nil {
		return storage.Page[APIKey]{}, err
	}
	return listKeys(ctx, g.core, installationKeys(g.core.Reader(ctx)), page)
}

func listKeys(ctx context.Context, s *storage.Store, query *bun.SelectQuery, request storage.PageRequest) (storage.Page[APIKey], error) {
	page, err := storage.Paginate(ctx, query, request, APIKey.rowID)
	fillLastUses(s, page.Items)
	return page, err
}

// fillLastUses adds the uses that this node has not saved yet.
func fillLastUses(s *storage.Store, keys []APIKey) {
	for i, key := range keys {
		keys[i].LastUsedAt = max(key.LastUsedAt, storage.Time(usageOf(s, key.UID, key.AccountID).at.Load()))
	}
}

// RevokeKey ends one of the account's keys at once.
func (t *Tenant) RevokeKey(ctx context.Context, id string) error {
	return t.permit.Manage(ctx, func(tx *storage.Tx) error { return revokeKey(tx, *t.permit.Caller, t.keys(tx.Conn), id) })
}

// RevokeKey ends a key that is bound to no account.
func (g GlobalKeys) RevokeKey(ctx context.Context, id string) error {
	return access.WriteAsAdmin(ctx, g.core, g.caller, func(tx *storage.Tx) error {
		return revokeKey(tx, g.caller, installationKeys(tx.Conn), id)
	})
}

func revokeKey(tx *storage.Tx, caller access.Caller, among *bun.SelectQuery, id string) error {
	var key APIKey
	if err := among.Where("uid = ?", id).Scan(tx.Ctx, &key); err != nil {
		return storage.OrNotFound(err, "key", id)
	}
	return markRevoked(tx, caller, key)
}

func markRevoked(tx *storage.Tx, caller access.Caller, key APIKey) error {
	key.RevokedAt = tx.Now
	cache.Invalidate(tx)
	if err := tx.Update(&key, "revoked_at"); err != nil {
		return err
	}
	return audit.Log(tx, caller, key.AccountID, "key.revoked", key.UID, key.Name)
}
