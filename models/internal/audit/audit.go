// Package audit records who changed what. Package history lists the entries.
package audit

import (
	"context"
	"strconv"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

func NewStore(core *storage.Store) *Store { return &Store{core} }

// AuditEntry records who changed what. It never holds a secret's value.
type AuditEntry struct {
	ID         int64  `bun:",pk,autoincrement"`
	AccountID  int64  `bun:",nullzero"`
	AccountKey string `bun:",scanonly"`
	Actor      string
	Door       string // the request's source, such as the console or the API
	Action     string
	Target     string
	Detail     string
	CreatedAt  storage.Time
	// RecordedName is the name of the entry's account or webhook just after the change. A webhook without a description is named
	// by its URL. Entries of earlier releases have no RecordedName and no Changes.
	RecordedName string
	Changes      *[]FieldChange
	// OperationUID is the operation that the change has started, if any.
	OperationUID string

	AccountName string `bun:",scanonly"`
	// TargetName is the current name of the entry's webhook. TargetGone means that the target has been deleted.
	TargetName string `bun:",scanonly"`
	TargetGone bool   `bun:",scanonly"`
	// OperationKept means that the entry's operation has not passed the retention, and OperationStopped that it was ended early.
	OperationKept    bool `bun:",scanonly"`
	OperationStopped bool `bun:",scanonly"`
}

// UID is the entry's public id.
func (e AuditEntry) UID() string { return "aud_" + strconv.FormatInt(e.ID, 10) }

// Change is what Record stores.
type Change struct {
	// Account is 0 for a change to the installation.
	Account                int64
	Action, Target, Detail string
	// Name is what the account or webhook is called after the change.
	Name   string
	Fields Diff
	// Operation is the public id of the operation that the change starts, if any.
	Operation string
}

// Record adds an entry.
func Record(tx *storage.Tx, caller access.Caller, c Change) error {
	e := AuditEntry{
		AccountID:    c.Account,
		Actor:        caller.Name,
		Door:         caller.Door,
		Action:       c.Action,
		Target:       c.Target,
		Detail:       c.Detail,
		RecordedName: c.Name,
		OperationUID: c.Operation,
		CreatedAt:    tx.Now,
	}
	if len(c.Fields) > 0 {
		e.Changes = (*[]FieldChange)(&c.Fields)
	}
	return tx.Insert(&e)
}

// Log is Record for a change without a name or fields.
func Log(tx *storage.Tx, caller access.Caller, account int64, action, target, detail string) error {
	return Record(tx, caller, Change{Account: account, Action: action, Target: target, Detail: detail})
}

// PruneAuditStep removes some of the entries that are older than the retention, and reports whether there may be more.
func (s *Store) PruneAuditStep(ctx context.Context, retention time.Duration) (more bool, err error) {
	const step = 1000
	const query = "SELECT id FROM (SELECT id, created_at FROM audit_entries ORDER BY id LIMIT ?) AS oldest WHERE created_at < ?"
	old, err := storage.Column[int64](s.core.Reader(ctx), query, step, s.core.Now().Add(-retention))
	if err != nil || len(old) == 0 {
		return false, err
	}
	return len(old) == step, s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		return tx.ExecList("DELETE FROM audit_entries WHERE id IN (?)", bun.List(old))
	})
}
