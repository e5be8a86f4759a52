// Package operations cancels and resends deliveries: one, some that were ticked, a webhook's missed ones, or all that a filter matches.
//
// An operation selects its deliveries once, at its start, with the same code as a list. It stores their ids as steps,
// and a job works through those. So its total is exact, each delivery is handled once, and a restart loses nothing.
package operations

import (
	"context"
	"fmt"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/history"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

func NewStore(core *storage.Store) *Store { return &Store{core} }

// Tenant has this package's methods of models.Tenant. With the account storage.NoAccount, it acts on all accounts.
type Tenant struct{ permit accounts.Permit }

func NewTenant(permit accounts.Permit) *Tenant { return &Tenant{permit} }

// Action is what an operation does to each delivery.
type Action string

// The actions. The values are stored, and part of the API.
const (
	Cancel Action = "cancel"
	Resend Action = "resend"
)

// Permission returns what a caller needs in order to start or stop the action.
func (a Action) Permission() access.Permission {
	if a == Resend {
		return access.Resend
	}
	return access.Manage
}

// Prefix starts an operation's public id.
const Prefix = "op_"

// Operation is an action on many deliveries.
type Operation struct {
	ID  int64 `bun:",pk,autoincrement"`
	UID string
	// AccountID is 0 for an operation on all accounts.
	AccountID int64
	// RecoveryOf is the row id of the webhook, if the operation is a recovery.
	RecoveryOf int64
	Action     Action
	// Filter is empty if the deliveries were ticked in a list.
	Filter  history.DeliveryFilter
	Actor   string
	ByAdmin bool
	// All of its deliveries have ids from FirstID to LastID.
	FirstID, LastID int64
	// Changed is less than Processed if some deliveries were sent, erased or disabled before their turn.
	Total, Processed, Changed int
	// StoppedBy is who ended it early, if anyone did.
	StoppedBy  string
	CreatedAt  storage.Time
	FinishedAt storage.Time

	AccountKey  string `bun:",scanonly"`
	AccountName string `bun:",scanonly"`
}

// restores reports whether it resends cancelled deliveries too. An admin must have asked for those in particular.
func (o Operation) restores() bool {
	return o.ByAdmin && storage.Keyword(o.Filter.State) == delivery.Cancelled
}

// Done reports whether it has finished or been stopped. What it has resent may not have been sent yet.
func (o Operation) Done() bool { return o.FinishedAt != 0 }

// StoppableBy reports whether the caller may stop it. Stopping an admin's cancellation would let the rest be sent.
func (o Operation) StoppableBy(caller access.Caller) bool {
	return caller.Can(access.Administer) || caller.Can(o.Action.Permission()) && (o.Action == Resend || !o.ByAdmin)
}

func (t *Tenant) selectOperations(c storage.Conn) *bun.SelectQuery {
	query := t.permit.Select(c, (*Operation)(nil))
	if t.permit.Account.ID == storage.NoAccount {
		query = c.Bun.NewSelect().Model((*Operation)(nil))
	}
	return query.ColumnExpr(`?TableColumns,
		(SELECT key FROM accounts WHERE accounts.id = account_id) AS account_key,
		(SELECT name FROM accounts WHERE accounts.id = account_id) AS account_name`)
}

func (t *Tenant) find(c storage.Conn, id string) (o Operation, err error) {
	err = t.selectOperations(c).Where("uid = ?", storage.Keyword(id)).Scan(c.Ctx, &o)
	return o, storage.OrNotFound(err, "operation", id)
}

// Operation returns one of the account's operations.
func (t *Tenant) Operation(ctx context.Context, id string) (Operation, error) {
	return t.find(t.permit.Store.Reader(ctx), id)
}

// Operations lists the account's operations, newest first.
func (t *Tenant) Operations(ctx context.Context, request storage.PageRequest) (storage.Page[Operation], error) {
	return storage.Paginate(ctx, t.selectOperations(t.permit.Store.Reader(ctx)), request, func(o Operation) int64 { return o.ID })
}

// StopOperation ends an operation early. What it has changed stays so, and when this returns it changes nothing more.
func (t *Tenant) StopOperation(ctx context.Context, id string) (o Operation, err error) {
	found, err := t.Operation(ctx, id)
	if err != nil {
		return o, err
	}
	if err := t.permit.Caller.Need(found.Action.Permission()); err != nil {
		return o, err
	}
	if !found.StoppableBy(*t.permit.Caller) {
		return o, storage.Errorf(storage.Forbidden, "an admin has started this cancellation, so only an admin can stop it")
	}
	// Each step holds the lock of the operation's account too. The job then discards the steps that are left.
	err = t.permit.Store.Write(ctx, found.AccountID, func(tx *storage.Tx) (err error) {
		if o, err = t.find(tx.Conn, id); err != nil || o.Done() {
			return err
		}
		o.FinishedAt = tx.Now
		o.StoppedBy = t.permit.Caller.Name
		if err := tx.Update(&o, "finished_at", "stopped_by"); err != nil {
			return err
		}
		detail := fmt.Sprintf("it had %s %d of %d deliveries", map[Action]string{Cancel: "cancelled", Resend: "resent"}[o.Action], o.Changed, o.Total)
		return audit.Record(tx, *t.permit.Caller, audit.Change{Account: o.AccountID, Action: "operation.stopped", Target: o.UID, Detail: detail, Operation: o.UID})
	})
	return o, err
}

// DeleteOfAccount removes a deleted account's operations, with their steps.
func DeleteOfAccount(tx *storage.Tx, account int64) error {
	return tx.Exec("DELETE FROM operations WHERE account_id = ?", account)
}

// DeleteOld removes the operations that finished before a time.
func DeleteOld(tx *storage.Tx, before storage.Time) error {
	if err := tx.Exec("DELETE FROM recoveries WHERE finished_at <> 0 AND finished_at < ?", before); err != nil {
		return err
	}
	return tx.Exec(`DELETE FROM operations WHERE finished_at <> 0 AND finished_at < ?
		AND NOT EXISTS (SELECT 1 FROM operation_steps WHERE operation_id = operations.id)`, before)
}
