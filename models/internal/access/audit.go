package access

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/ids"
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
	// RecordedName is what the entry's account or webhook was called once the change was made. A webhook
	// without a description goes by its URL. It is empty, and Changes is nil, in the entries of earlier releases.
	RecordedName string
	Changes      *[]FieldChange

	AccountName string `bun:",scanonly"`
	// TargetName is what the entry's webhook is called now. TargetGone means that the target has no page any more.
	TargetName string `bun:",scanonly"`
	TargetGone bool   `bun:",scanonly"`
}

func (e AuditEntry) rowID() int64 { return e.ID }

// webhookName is the SQL of what a webhook is called.
const webhookName = "SELECT coalesce(nullif(description, ''), url) FROM webhooks"

// Audit records a change to an account, or to storage.Installation. Call it after the change.
func Audit(tx *storage.Tx, caller Caller, account int64, action, target, detail string) error {
	return AuditDiff(tx, caller, account, action, target, detail, nil)
}

// AuditDiff is Audit with the fields that have changed.
func AuditDiff(tx *storage.Tx, caller Caller, account int64, action, target, detail string, diff Diff) (err error) {
	e := AuditEntry{
		AccountID: account,
		Actor:     caller.Name,
		Door:      caller.Door,
		Action:    action,
		Target:    target,
		Detail:    detail,
		CreatedAt: tx.Now,
	}
	if len(diff) > 0 {
		e.Changes = (*[]FieldChange)(&diff)
	}
	var names []string
	switch kind, _, _ := strings.Cut(action, "."); kind {
	case "webhook":
		names, err = storage.Column[string](tx.Conn, webhookName+" WHERE uid = ?", target)
	case "account", "portal_link":
		names, err = storage.Column[string](tx.Conn, "SELECT name FROM accounts WHERE id = ?", account)
	}
	if err != nil {
		return err
	}
	e.RecordedName = cmp.Or(names...)
	return tx.Insert(&e)
}

// AuditLog lists the account's changes.
func (t *Tenant) AuditLog(ctx context.Context, page storage.PageRequest) (storage.Page[AuditEntry], error) {
	c := t.permit.Store.Reader(ctx)
	return auditPage(c, t.permit.Select(c, (*AuditEntry)(nil)), page)
}

// AuditLog lists the changes of the whole installation.
func (s *Store) AuditLog(ctx context.Context, caller Caller, page storage.PageRequest) (storage.Page[AuditEntry], error) {
	if err := caller.Need(Administer); err != nil {
		return storage.Page[AuditEntry]{}, err
	}
	c := s.core.Reader(ctx)
	return auditPage(c, c.Bun.NewSelect().Model((*AuditEntry)(nil)), page)
}

func auditPage(c storage.Conn, query *bun.SelectQuery, request storage.PageRequest) (storage.Page[AuditEntry], error) {
	query.ColumnExpr(`?TableAlias.*,
		(SELECT key FROM accounts WHERE accounts.id = account_id) AS account_key,
		(SELECT name FROM accounts WHERE accounts.id = account_id) AS account_name,
		(` + webhookName + ` WHERE uid = target) AS target_name,
		CASE WHEN action LIKE 'webhook.%' THEN (SELECT count(*) FROM webhooks WHERE uid = target AND deleted_at = 0)
			WHEN action LIKE 'inbox.%' THEN (SELECT count(*) FROM inboxes WHERE uid = target)
			WHEN action LIKE 'event_type.%' THEN (SELECT count(*) FROM event_types WHERE name = target)
			WHEN action LIKE 'format.%' THEN (SELECT count(*) FROM formats WHERE name = target)
			ELSE 1 END = 0 AS target_gone`)
	page, err := storage.Paginate(c.Ctx, query, request, AuditEntry.rowID)
	if err != nil {
		return page, err
	}
	if err := markPruned(c, page.Items, "events", "evt_"); err != nil {
		return page, err
	}
	return page, markPruned(c, page.Items, "deliveries", "dlv_")
}

// markPruned sets TargetGone where the target is an id with this prefix, whose row the retention has removed.
func markPruned(c storage.Conn, entries []AuditEntry, table, prefix string) error {
	var rows []int64
	for _, e := range entries {
		if ref, ok := ids.Parse(prefix, e.Target); ok {
			rows = append(rows, ref.Row)
		}
	}
	if len(rows) == 0 {
		return nil
	}
	among, list := c.Store.DB.Among(rows)
	kept, err := storage.Column[int64](c, "SELECT id FROM "+table+" WHERE id"+among, list)
	for i, e := range entries {
		if ref, ok := ids.Parse(prefix, e.Target); ok {
			entries[i].TargetGone = !slices.Contains(kept, ref.Row)
		}
	}
	return err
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
