package models

import (
	"context"
	"database/sql"
	"errors"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/ids"
)

// Tenant is one caller's access to one account. Another account's object is simply not found.
type Tenant struct {
	Account Account
	Caller  Caller
	store   *Store
}

// Tenant opens the account with this key, if the caller reaches it.
func (s *Store) Tenant(ctx context.Context, caller Caller, key string) (*Tenant, error) {
	account, err := s.accounts.get(s, key, func() (Account, error) { return s.reader(ctx).account("key = ?", key) })
	t, err := s.admit(caller, account, err)
	return t, orNotFound(err, "account", key)
}

// TenantOfKey opens the one account that an API key is bound to.
func (s *Store) TenantOfKey(ctx context.Context, caller Caller) (*Tenant, error) {
	if len(caller.accounts) != 1 {
		return nil, Errorf(Forbidden, "this route takes a key that belongs to one account")
	}
	t, err := s.tenantWhere(ctx, caller, "id = ?", caller.accounts[0])
	return t, orNotFound(err, "account for the key", caller.Name)
}

// TenantByNumber opens the account with this number, if the caller reaches it.
func (s *Store) TenantByNumber(ctx context.Context, caller Caller, number int64) (*Tenant, error) {
	t, err := s.tenantWhere(ctx, caller, "number = ?", number)
	if errors.Is(err, sql.ErrNoRows) {
		return nil, Errorf(NotFound, "there is no account with the number %d", number)
	}
	return t, err
}

// TenantOf opens the account that owns a webhook, inbox, event or delivery, so that a link to the
// object needs nothing but its id.
func (s *Store) TenantOf(ctx context.Context, caller Caller, id string) (*Tenant, error) {
	where, args := "id IN (SELECT account_id FROM webhooks WHERE uid = ? UNION SELECT account_id FROM inboxes WHERE uid = ?)", []any{id, id}
	if ref, ok := ids.Parse(eventPrefix, id); ok {
		where, args = "id = (SELECT account_id FROM events WHERE id = ?)", []any{ref.Row}
	} else if ref, ok := ids.Parse(deliveryPrefix, id); ok {
		where, args = "id = (SELECT account_id FROM deliveries WHERE id = ?)", []any{ref.Row}
	}
	t, err := s.tenantWhere(ctx, caller, where, args...)
	return t, orNotFound(err, "object with the id", id)
}

func (s *Store) tenantWhere(ctx context.Context, caller Caller, where string, args ...any) (*Tenant, error) {
	account, err := s.reader(ctx).account(where, args...)
	return s.admit(caller, account, err)
}

// admit is the only way to a Tenant. An account that the caller does not reach does not exist.
func (s *Store) admit(caller Caller, account Account, err error) (*Tenant, error) {
	if err != nil {
		return nil, err
	}
	if !caller.reaches(account.ID) {
		return nil, sql.ErrNoRows
	}
	return &Tenant{Account: account, Caller: caller, store: s}, nil
}

// from starts a query over the account's rows of a model. Every read of a Tenant begins here; for
// a caller who may not read, the query fails when it runs.
func (t *Tenant) from(c conn, model any) *bun.SelectQuery {
	query := c.bun.NewSelect().Model(model).Where("?TableAlias.account_id = ?", t.Account.ID)
	if err := t.Caller.Need(Read); err != nil {
		return query.Err(err)
	}
	return query
}

func (t *Tenant) read(ctx context.Context, model any) *bun.SelectQuery {
	return t.from(t.store.reader(ctx), model)
}

// manage runs a write for the account, if the caller may manage it.
func (t *Tenant) manage(ctx context.Context, fn func(*txn) error) error {
	if err := t.Caller.Need(Manage); err != nil {
		return err
	}
	return t.store.write(ctx, t.Account.ID, fn)
}

func (t *Tenant) audit(tx *txn, action, target, detail string) error {
	return tx.audit(t.Caller, t.Account.ID, action, target, detail)
}
