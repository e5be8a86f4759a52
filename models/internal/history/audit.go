package history

import (
	"context"
	"slices"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// AuditLog lists the account's changes.
func (t *Tenant) AuditLog(ctx context.Context, page storage.PageRequest) (storage.Page[audit.AuditEntry], error) {
	c := t.permit.Store.Reader(ctx)
	return auditPage(c, t.permit.Select(c, (*audit.AuditEntry)(nil)), page)
}

// AuditLog lists the changes of the whole installation.
func (s *Store) AuditLog(ctx context.Context, caller access.Caller, page storage.PageRequest) (storage.Page[audit.AuditEntry], error) {
	if err := caller.Need(access.Administer); err != nil {
		return storage.Page[audit.AuditEntry]{}, err
	}
	c := s.core.Reader(ctx)
	return auditPage(c, c.Bun.NewSelect().Model((*audit.AuditEntry)(nil)), page)
}

func auditPage(c storage.Conn, query *bun.SelectQuery, request storage.PageRequest) (storage.Page[audit.AuditEntry], error) {
	query.ColumnExpr(`?TableAlias.*,
		(SELECT key FROM accounts WHERE accounts.id = account_id) AS account_key,
		(SELECT name FROM accounts WHERE accounts.id = account_id) AS account_name,
		(SELECT coalesce(nullif(description, ''), url) FROM webhooks WHERE uid = target) AS target_name,
		CASE WHEN action LIKE 'webhook.%' THEN (SELECT count(*) FROM webhooks WHERE uid = target AND deleted_at = 0)
			WHEN action LIKE 'inbox.%' THEN (SELECT count(*) FROM inboxes WHERE uid = target)
			WHEN action LIKE 'event_type.%' THEN (SELECT count(*) FROM event_types WHERE name = target)
			WHEN action LIKE 'format.%' THEN (SELECT count(*) FROM formats WHERE name = target)
			ELSE 1 END = 0 AS target_gone`)
	page, err := storage.Paginate(c.Ctx, query, request, func(e audit.AuditEntry) int64 { return e.ID })
	if err != nil {
		return page, err
	}
	if err := markPruned(c, page.Items, "events", "evt_"); err != nil {
		return page, err
	}
	return page, markPruned(c, page.Items, "deliveries", "dlv_")
}

// markPruned sets TargetGone where the target is an id with this prefix, whose row the retention has removed.
func markPruned(c storage.Conn, entries []audit.AuditEntry, table, prefix string) error {
	var rows []int64
	for _, e := range entries {
		if ref, ok := ids.Parse(prefix, e.Target); ok {
			rows = append(rows, ref.Row)
		}
	}
	if len(rows) == 0 {
		return nil
	}
	inList, list := c.Store.DB.InList(rows)
	kept, err := storage.Column[int64](c, "SELECT id FROM "+table+" WHERE id"+inList, list)
	for i, e := range entries {
		if ref, ok := ids.Parse(prefix, e.Target); ok {
			entries[i].TargetGone = !slices.Contains(kept, ref.Row)
		}
	}
	return err
}
