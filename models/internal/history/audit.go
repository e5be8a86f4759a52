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
	return t.FindAuditEntries(ctx, AuditFilter{}, page)
}

// AuditLog lists the changes of the whole installation.
func (s *Store) AuditLog(ctx context.Context, caller access.Caller, page storage.PageRequest) (storage.Page[audit.AuditEntry], error) {
	return s.FindAuditEntries(ctx, caller, AuditFilter{}, page)
}

// FindAuditEntries lists the account's changes that match. It takes a bounded time: the page may be short, even
// empty, and still have a cursor that continues the search.
func (t *Tenant) FindAuditEntries(ctx context.Context, filter AuditFilter, request storage.PageRequest) (page storage.Page[audit.AuditEntry], err error) {
	if err := t.permit.Caller.Need(access.Read); err != nil {
		return page, err
	}
	c := t.permit.Store.Reader(ctx)
	search := filter.search()
	if search.targets, err = t.withAliased(c, search.targets); err != nil {
		return page, err
	}
	entries := forceIndex(c.Bun.NewSelect().Model((*audit.AuditEntry)(nil)), "account_id", t.permit.Account.ID)
	return findAuditEntries(c, *t.permit.Caller, entries, search, request)
}

// FindAuditEntries is Tenant.FindAuditEntries for the whole installation.
func (s *Store) FindAuditEntries(ctx context.Context, caller access.Caller, filter AuditFilter, request storage.PageRequest) (page storage.Page[audit.AuditEntry], err error) {
	if err := caller.Need(access.Administer); err != nil {
		return page, err
	}
	c := s.core.Reader(ctx)
	search := filter.search()
	search.inAccountNames = true
	return findAuditEntries(c, caller, c.Bun.NewSelect().Model((*audit.AuditEntry)(nil)), search, request)
}

// withAliased adds the targets that have the first one as their alias: the account itself, or its webhooks.
func (t *Tenant) withAliased(c storage.Conn, targets []string) ([]string, error) {
	if len(targets) == 0 {
		return nil, nil
	}
	name := targets[0]
	if name == t.permit.Account.Alias {
		targets = append(targets, t.permit.Account.Key)
	}
	aliased, err := storage.Column[string](c, "SELECT uid FROM webhooks WHERE account_id = ? AND alias = ?", t.permit.Account.ID, name)
	return append(targets, aliased...), err
}

// findAuditEntries does one step of bounded work. indexed selects the entries that the caller may read.
func findAuditEntries(c storage.Conn, caller access.Caller, indexed *bun.SelectQuery, search auditSearch, request storage.PageRequest) (page storage.Page[audit.AuditEntry], err error) {
	before, _, err := storage.ParsePage(request)
	if err != nil {
		return page, err
	}
	viewer, err := newAuditViewer(c, caller)
	if err != nil {
		return page, err
	}
	first, end, err := idRange(c, "audit_entries", search.since, search.until)
	if err != nil {
		return page, err
	}
	if before > 0 {
		end = min(end, before)
	}
	var floor int64 // the newest entry beyond this step
	if step := search.step(); step > 0 {
		beyond := indexed.Clone().Column("id").Where("id >= ? AND id < ?", first, end).Order("id DESC").Offset(step).Limit(1)
		if floor, err = storage.FirstRow[int64](c.Ctx, beyond); err != nil {
			return page, err
		}
	}

	query := withConditions(withAuditNames(indexed), search.conditions()).Where("id >= ?", max(first, floor+1))
	request.Cursor = storage.CursorAt(max(end, 1))
	// The search sees each entry as the caller does. Otherwise it would reveal a masked value, a character at a time.
	matches := func(e audit.AuditEntry) bool { return search.matches(viewer.see(e)) }
	page, err = storage.PaginateFunc(c.Ctx, query, request, func(e audit.AuditEntry) int64 { return e.ID }, matches)
	if err != nil {
		return page, err
	}
	for i, e := range page.Items {
		page.Items[i] = viewer.see(e)
	}
	if page.Next == "" && floor > 0 {
		page.Next = storage.CursorAt(floor + 1)
		if page.Reached, err = reachedAt(c, "audit_entries", floor+1); err != nil {
			return page, err
		}
	}
	if err := markPruned(c, page.Items, "events", "evt_"); err != nil {
		return page, err
	}
	return page, markPruned(c, page.Items, "deliveries", "dlv_")
}

// withAuditNames adds the current names of each entry's account and target.
func withAuditNames(query *bun.SelectQuery) *bun.SelectQuery {
	return query.ColumnExpr(`?TableColumns,
		(SELECT key FROM accounts WHERE accounts.id = account_id) AS account_key,
		(SELECT name FROM accounts WHERE accounts.id = account_id) AS account_name,
		(SELECT coalesce(nullif(description, ''), url) FROM webhooks WHERE uid = target AND action LIKE 'webhook.%') AS target_name,
		EXISTS (SELECT 1 FROM operations WHERE uid = operation_uid) AS operation_kept,
		EXISTS (SELECT 1 FROM operations WHERE uid = operation_uid AND stopped_by <> '') AS operation_stopped,
		CASE WHEN action LIKE 'webhook.%' THEN (SELECT count(*) FROM webhooks WHERE uid = target AND deleted_at = 0)
			WHEN action LIKE 'inbox.%' THEN (SELECT count(*) FROM inboxes WHERE uid = target)
			WHEN action LIKE 'event_type.%' THEN (SELECT count(*) FROM event_types WHERE name = target)
			WHEN action LIKE 'format.%' THEN (SELECT count(*) FROM formats WHERE name = target)
			ELSE 1 END = 0 AS target_gone`)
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
