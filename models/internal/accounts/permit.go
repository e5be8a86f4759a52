package accounts

import (
	"context"
	"database/sql"
	"maps"
	"slices"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/cache"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Permit is one caller's access to one account. Every query for an account goes through one, so another account's objects are not found.
type Permit struct {
	// Account and Caller point to the fields of a models.Tenant.
	Account *Account
	Caller  *access.Caller
	Store   *storage.Store
}

// maxName is longer than any key or alias.
const maxName = 300

func loader(s *storage.Store) cache.LoadFunc[Account] {
	return func(ctx context.Context, names []string) (map[string]Account, error) {
		return findAllNamed(s.Reader(ctx), names)
	}
}

// PermitByKey opens the account with this key or alias, if the caller can access it.
func PermitByKey(ctx context.Context, s *storage.Store, caller access.Caller, key string) (Permit, error) {
	// Lookups of several requests share a query, so one invalid key must not fail it.
	account, err := cache.Get(ctx, s, storage.SanitizeText(key, maxName), loader(s))
	permit, err := authorize(s, caller, account, err)
	return permit, storage.OrNotFound(err, "account", key)
}

// AccessibleByKeys returns the accounts with these keys or aliases that the caller can access.
func AccessibleByKeys(ctx context.Context, s *storage.Store, caller access.Caller, keys []string) (map[string]Account, error) {
	names := make([]string, len(keys))
	for i, key := range keys {
		names[i] = storage.SanitizeText(key, maxName)
	}
	slices.Sort(names)
	found, err := cache.GetAll(ctx, s, slices.Compact(names), loader(s))
	maps.DeleteFunc(found, func(_ string, a Account) bool { return !access.CanAccess(caller, a.ID) })
	return found, err
}

// PermitOfAPIKey opens the one account that the caller's API key is bound to.
func PermitOfAPIKey(ctx context.Context, s *storage.Store, caller access.Caller) (Permit, error) {
	own := access.CredentialOf(caller).Accounts
	if len(own) != 1 {
		return Permit{}, storage.Errorf(storage.Forbidden, "this route takes a key that belongs to one account")
	}
	permit, err := PermitWhere(ctx, s, caller, "id = ?", own[0])
	return permit, storage.OrNotFound(err, "account for the key", caller.Name)
}

// HomePermit opens the account that a caller sees first: one of their own, or for staff the oldest.
func HomePermit(ctx context.Context, s *storage.Store, caller access.Caller) (Permit, error) {
	where := "id >= ? ORDER BY id LIMIT 1"
	id := int64(0)
	if own := access.CredentialOf(caller).Accounts; len(own) > 0 {
		where = "id = ?"
		id = own[0]
	}
	permit, err := PermitWhere(ctx, s, caller, where, id)
	return permit, storage.OrNotFound(err, "account yet for", caller.Name)
}

// PermitWhere opens the account that meets a condition. It returns sql.ErrNoRows if there is none.
func PermitWhere(ctx context.Context, s *storage.Store, caller access.Caller, where string, args ...any) (Permit, error) {
	account, err := Find(s.Reader(ctx), where, args...)
	return authorize(s, caller, account, err)
}

// authorize takes the result of a look-up. An account that the caller cannot access counts as missing.
func authorize(s *storage.Store, caller access.Caller, account Account, err error) (Permit, error) {
	if err != nil {
		return Permit{}, err
	}
	if !access.CanAccess(caller, account.ID) {
		return Permit{}, sql.ErrNoRows
	}
	return Permit{Account: &account, Caller: &caller, Store: s}, nil
}

// Select starts a query over the account's rows of a model. Every read of a Tenant begins here. If the caller may not read,
// the query fails when it runs.
func (p Permit) Select(c storage.Conn, model any) *bun.SelectQuery {
	query := c.Bun.NewSelect().Model(model).Where("?TableAlias.account_id = ?", p.Account.ID)
	if err := p.Caller.Need(access.Read); err != nil {
		return query.Err(err)
	}
	return query
}

// Read is Select outside a transaction.
func (p Permit) Read(ctx context.Context, model any) *bun.SelectQuery {
	return p.Select(p.Store.Reader(ctx), model)
}

// Manage runs a write for the account, if the caller may manage it.
func (p Permit) Manage(ctx context.Context, fn func(*storage.Tx) error) error {
	if err := p.Caller.Need(access.Manage); err != nil {
		return err
	}
	return p.Store.Write(ctx, p.Account.ID, fn)
}

// Audit records a change that the caller has made to the account.
func (p Permit) Audit(tx *storage.Tx, action, target, detail string) error {
	return audit.Log(tx, *p.Caller, p.Account.ID, action, target, detail)
}
