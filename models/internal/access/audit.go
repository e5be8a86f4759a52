package access

import (
	"context"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// AuditEntry records who changed what. It never holds a secret's value.
type AuditEntry struct {
	ID         int64  `bun:",pk,autoincrement"`
	AccountID  int64  `bun:",nullzero"`
	AccountKey string `bun:",scanonly"`
	Actor      string
	Door       string
	Action     string
	Target     string
	Detail     string
	CreatedAt  storage.Time

	AccountName string `bun:",scanonly"`
	// TargetName is the description or the URL of the webhook that the entry is about. TargetGone
	// means that this webhook, or the inbox that it is about, has been deleted.
	TargetName string `bun:",scanonly"`
	TargetGone bool   `bun:",scanonly"`
}

func (e AuditEntry) rowID() int64 { return e.ID }

// Audit records a change to an account, or to storage.Installation.
func Audit(tx *storage.Tx, caller Caller, account int64, action, target, detail string) error {
	return tx.Insert(&AuditEntry{
		AccountID: account,
		Actor:     caller.Name,
		Door:      caller.Door,
		Action:    action,
		Target:    target,
		Detail:    detail,
		CreatedAt: tx.Now,
	})
}

// AuditLog lists the account's changes.
func (t *Tenant) AuditLog(ctx context.Context, page storage.PageRequest) (storage.Page[AuditEntry], error) {
	return storage.Paginate(ctx, withNames(t.permit.Read(ctx, (*AuditEntry)(nil))), page, AuditEntry.rowID)
}

// AuditLog lists the changes of the whole installation.
func (s *Store) AuditLog(ctx context.Context, caller Caller, page storage.PageRequest) (storage.Page[AuditEntry], error) {
	if err := caller.Need(Administer); err != nil {
		return storage.Page[AuditEntry]{}, err
	}
	query := withNames(s.core.DB.Read.NewSelect().Model((*AuditEntry)(nil)))
	return storage.Paginate(ctx, query, page, AuditEntry.rowID)
}

func withNames(query *bun.SelectQuery) *bun.SelectQuery {
	return query.ColumnExpr(`?TableAlias.*,
		(SELECT key FROM accounts WHERE accounts.id = account_id) AS account_key,
		(SELECT name FROM accounts WHERE accounts.id = account_id) AS account_name,
		(SELECT coalesce(nullif(description, ''), url) FROM webhooks WHERE uid = target) AS target_name,
		(SELECT count(*) FROM webhooks WHERE uid = target AND deleted_at = 0) +
		(SELECT count(*) FROM inboxes WHERE uid = target) = 0 AND (action LIKE 'webhook.%' OR action LIKE 'inbox.%') AS target_gone`)
}

// PruneAuditStep removes some of the entries that are older than the retention, and reports whether more may be.
func (s *Store) PruneAuditStep(ctx context.Context, retention time.Duration) (more bool, err error) {
	const step = 1000
	const query = "SELECT id FROM (SELECT id, created_at FROM audit_entries ORDER BY id LIMIT ?) AS oldest WHERE created_at < ?"
	old, err := storage.Column[int64](s.core.Reader(ctx), query, step, s.core.Now().Add(-retention))
	if err != nil || len(old) == 0 {
		return false, err
	}
	return len(old) == step, s.core.Write(ctx, storage.Installation, func(tx *storage.Tx) error {
		return tx.ExecList("DELETE FROM audit_entries WHERE id IN (?)", bun.List(old))
	})
}
