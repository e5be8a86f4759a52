package webhooks

import (
	"cmp"
	"context"
	"slices"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/storage"
)

func selectLive(permit accounts.Permit, c storage.Conn) *bun.SelectQuery {
	return permit.Select(c, (*Webhook)(nil)).Where("deleted_at = 0")
}

// FindOne narrows a query to the webhook with this id, which may also be its integer id or its alias.
func FindOne(c storage.Conn, query *bun.SelectQuery, id string) (Webhook, error) {
	if number := scope.ID(id).Int(); number > 0 {
		return scanOne(c, query.Where("id = ? OR alias = ?", number, id), id)
	}
	return findByName(c, query, id)
}

func findByName(c storage.Conn, query *bun.SelectQuery, name string) (Webhook, error) {
	return scanOne(c, query.Where("uid = ?0 OR alias = ?0 AND alias <> ''", name), name)
}

func scanOne(c storage.Conn, query *bun.SelectQuery, id string) (Webhook, error) {
	found, err := Scan(c, query)
	if err != nil {
		return Webhook{}, err
	}
	if len(found) == 0 {
		return Webhook{}, storage.NoSuch("webhook", id)
	}
	if len(found) > 1 {
		return Webhook{}, storage.Errorf(storage.Conflict,
			"%s is the number of one webhook and the uid of another; use %s or %s", id, found[0].UID, found[1].UID)
	}
	return found[0], nil
}

// Scan runs a query through the cache and returns the webhooks newest first.
func Scan(c storage.Conn, query *bun.SelectQuery) ([]Webhook, error) {
	var rowIDs, rowVersions []int64
	var rowsPaused []bool
	query.Column("id", "stamp").ColumnExpr(PausedSQL, c.Store.Now())
	if err := query.Scan(c.Ctx, &rowIDs, &rowVersions, &rowsPaused); err != nil {
		return nil, err
	}
	versions := make([]version, len(rowIDs))
	paused := make(map[int64]bool, len(rowIDs))
	for i, id := range rowIDs {
		versions[i] = version{id, rowVersions[i]}
		paused[id] = rowsPaused[i]
	}
	found, err := atVersions(c, versions)
	if err != nil {
		return nil, err
	}
	for i := range found {
		found[i].Paused = paused[found[i].ID]
	}
	slices.SortFunc(found, func(a, b Webhook) int { return cmp.Compare(b.ID, a.ID) })
	return found, loadFormats(c, found)
}

// Webhook returns one of the account's webhooks.
func (t *Tenant) Webhook(ctx context.Context, id string) (Webhook, error) {
	c := t.permit.Store.Reader(ctx)
	w, err := FindOne(c, selectLive(t.permit, c), id)
	inbox, toInbox := InboxID(w.URL)
	if err != nil || !toInbox {
		return w, err
	}
	if _, err = findInbox(t.permit, c, inbox); storage.Is(err, storage.NotFound) {
		w.InboxDeleted = true
		return w, nil
	}
	return w, err
}

// WebhookNamed is Webhook without integer ids, so that an alias can be a number.
func (t *Tenant) WebhookNamed(ctx context.Context, name string) (Webhook, error) {
	c := t.permit.Store.Reader(ctx)
	return findByName(c, selectLive(t.permit, c), name)
}

// AllWebhooks returns the account's webhooks, newest first.
func (t *Tenant) AllWebhooks(ctx context.Context) ([]Webhook, error) {
	c := t.permit.Store.Reader(ctx)
	return Scan(c, selectLive(t.permit, c))
}

// Webhooks returns a page of the account's webhooks.
func (t *Tenant) Webhooks(ctx context.Context, request storage.PageRequest) (storage.Page[Webhook], error) {
	c := t.permit.Store.Reader(ctx)
	query := selectLive(t.permit, c).ColumnExpr("?TableColumns").ColumnExpr(PausedSQL+" AS paused", c.Store.Now())
	page, err := storage.Paginate(ctx, query, request, Webhook.rowID)
	if err != nil {
		return page, err
	}
	if err := unseal(c, page.Items); err != nil {
		return page, err
	}
	return page, loadFormats(c, page.Items)
}
