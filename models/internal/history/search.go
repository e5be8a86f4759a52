package history

import (
	"context"
	"net/url"
	"path"
	"strings"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// MaxResults is the most results of each kind that a search returns at once.
const MaxResults = 25

// Results holds what a search found, each kind newest first. Only events are paginated: later pages have nothing else.
type Results struct {
	Accounts   []accounts.Account
	Webhooks   []FoundWebhook
	Events     []delivery.Event
	Deliveries []delivery.Delivery
	// Next and Reached are those of the page of events. With a Next, there may be more even if Count is 0.
	Next    string
	Reached storage.Time
}

type FoundWebhook struct {
	webhooks.Webhook
	AccountKey  string
	AccountName string
}

func (r Results) Count() int {
	return len(r.Accounts) + len(r.Webhooks) + len(r.Events) + len(r.Deliveries)
}

// Search is the first page of SearchAll, with no filter but the text.
func (s *Store) Search(ctx context.Context, caller access.Caller, typed string) (Results, error) {
	return s.SearchAll(ctx, caller, EventFilter{Text: typed}, "")
}

// SearchAll searches all accounts for accounts, webhooks, events and deliveries.
func (s *Store) SearchAll(ctx context.Context, caller access.Caller, filter EventFilter, cursor string) (r Results, err error) {
	if err := caller.Need(access.ReadAll); err != nil {
		return r, err
	}
	r, err = search(s.core.Reader(ctx), caller, anyAccount, filter, cursor)
	text := extractID(s.core, filter.Text)
	if err != nil || cursor != "" || text == "" {
		return r, err
	}
	named, err := accounts.NewStore(s.core).Accounts(ctx, caller, text, storage.PageRequest{Limit: MaxResults})
	r.Accounts = named.Items
	return r, err
}

// Search is SearchAll within the account.
func (t *Tenant) Search(ctx context.Context, filter EventFilter, cursor string) (Results, error) {
	if err := t.permit.Caller.Need(access.Read); err != nil {
		return Results{}, err
	}
	return search(t.permit.Store.Reader(ctx), *t.permit.Caller, t.permit.Account.ID, filter, cursor)
}

func search(c storage.Conn, caller access.Caller, account int64, filter EventFilter, cursor string) (r Results, err error) {
	filter.Text = strings.TrimSpace(filter.Text)
	if filter == (EventFilter{}) {
		return r, nil
	}
	events, err := findDescribedEvents(c, account, filter, storage.PageRequest{Cursor: cursor, Limit: MaxResults})
	r = Results{Events: events.Items, Next: events.Next, Reached: events.Reached}
	text := extractID(c.Store, filter.Text)
	if err != nil || cursor != "" || text == "" {
		return r, err
	}
	if r.Webhooks, err = searchWebhooks(c, caller, account, text); err != nil {
		return r, err
	}
	named, err := deliveryByID(c, text)
	if err != nil {
		return r, err
	}
	query := withAccount(delivery.WithNames(inAccount(account, c.Bun.NewSelect().Model(&r.Deliveries))))
	const sentWithNumber = "id = ?1 AND EXISTS (SELECT 1 FROM attempts WHERE delivery_id = ?1 AND format = ?2)"
	if err := query.Where("id = ?0 OR "+sentWithNumber, named.ID, scope.ID(text).Int(), numberedFormat).Scan(c.Ctx); err != nil {
		return r, err
	}
	return r, describeDeliveries(c, r.Deliveries, terms.Query{})
}

// numberedFormat is the format that shows receivers the row ids of webhooks and deliveries. Only for this format is a
// number in a search treated as a row id.
var numberedFormat = formats.BBServer.Name

func searchWebhooks(c storage.Conn, caller access.Caller, account int64, text string) ([]FoundWebhook, error) {
	search := storage.SearchFor(text)
	urlColumn, urlText := webhooks.SearchedURL(c, caller, text)
	urlSearch := storage.SearchFor(urlText)
	number := scope.ID(text).Int()
	// A support ticket may quote an earlier URL. The revisions have every URL that a retained event was sent to.
	earlier := "(SELECT string_agg(" + urlColumn + ", ' ') FROM webhook_revisions WHERE webhook_id = ?TableAlias.id)"
	query := inAccount(account, c.Bun.NewSelect().Model((*webhooks.Webhook)(nil))).
		Column("id", "uid", "alias", "format", "description").ColumnExpr(urlColumn+" || ' ' || coalesce("+earlier+", '') AS url").
		Where("?0 OR id IN (SELECT webhook_id FROM webhook_revisions WHERE ?0) OR ?1 OR uid = ?2 OR "+database.Lower("alias")+" = ?2 OR id = ?3",
			urlSearch.Candidates(urlColumn), search.Candidates("description"), strings.ToLower(text), number)
	page, err := storage.PaginateFunc(c.Ctx, query, storage.PageRequest{Limit: MaxResults}, webhookID, func(w webhooks.Webhook) bool {
		return urlSearch.In(w.URL) || search.In(w.Description) || search.Is(w.UID) || search.Is(w.Alias) ||
			w.ID == number && w.Format == numberedFormat
	})
	if err != nil || len(page.Items) == 0 {
		return nil, err
	}
	found := mapSlice(page.Items, webhookID)
	return findWebhooks(c, c.Bun.NewSelect().Model((*webhooks.Webhook)(nil)).Where("id IN (?)", bun.List(found)))
}

func inAccount(account int64, query *bun.SelectQuery) *bun.SelectQuery {
	if account == anyAccount {
		return query
	}
	return query.Where("account_id = ?", account)
}

// findWebhooks runs a query for webhooks of any account, and adds their Recent and their account's key and name.
func findWebhooks(c storage.Conn, query *bun.SelectQuery) ([]FoundWebhook, error) {
	all, err := webhooks.Scan(c, query)
	if err != nil {
		return nil, err
	}
	if err := fillRecent(c, all); err != nil {
		return nil, err
	}
	accountIDs := mapSlice(all, func(w webhooks.Webhook) int64 { return w.AccountID })
	inList, list := c.Store.DB.InList(accountIDs)
	fields := func(a *accounts.Account) []any { return []any{&a.ID, &a.Key, &a.Name} }
	owners, err := storage.Collect(c, fields, "SELECT id, key, name FROM accounts WHERE id"+inList, list)
	byID := mapByID(owners, func(a accounts.Account) int64 { return a.ID })
	var found []FoundWebhook
	for _, w := range all {
		if a, exists := byID[w.AccountID]; exists {
			found = append(found, FoundWebhook{Webhook: w, AccountKey: a.Key, AccountName: a.Name})
		}
	}
	return found, err
}

// withAccount adds the account's key and name, and leaves out a deleted account's history while it is being purged.
func withAccount(query *bun.SelectQuery) *bun.SelectQuery {
	const ofAccount = " FROM accounts WHERE accounts.id = ?TableAlias.account_id)"
	return query.ColumnExpr("(SELECT key" + ofAccount + " AS account_key, (SELECT name" + ofAccount + " AS account_name").
		Where("EXISTS (SELECT 1" + ofAccount)
}

// extractID returns the id or name in search input, which may also be a link to a console page.
func extractID(s *storage.Store, typed string) string {
	text := terms.Unwrap(storage.SanitizeText(typed, webhooks.MaxURL))
	link, err := url.Parse(text)
	if err != nil || !strings.HasPrefix(text, s.URL("/")) {
		return text
	}
	if selected := link.Query().Get("selected"); selected != "" {
		return storage.SanitizeText(selected, webhooks.MaxURL)
	}
	return storage.SanitizeText(path.Base(link.Path), webhooks.MaxURL)
}

// eventRowByID returns the row id of the event that has this public id, or whose delivery has it, and otherwise 0. Like
// deliveryByID it searches all accounts, so the caller must check the account.
func eventRowByID(c storage.Conn, id string) (int64, error) {
	ref, ok := ids.Parse(delivery.EventPrefix, id)
	if !ok {
		d, err := deliveryByID(c, id)
		return d.EventID, err
	}
	var row int64
	err := c.Row("SELECT coalesce(max(id), 0) FROM events WHERE id = ? AND nonce = ?", ref.Row, ref.Nonce).Scan(&row)
	return row, err
}

// deliveryByID returns the ID and EventID of the delivery that has this id or UUID, and otherwise the zero value.
func deliveryByID(c storage.Conn, id string) (delivery.Delivery, error) {
	query := c.Bun.NewSelect().Model((*delivery.Delivery)(nil)).Column("id", "event_id")
	if ref, ok := ids.ParseUUID(id); ok {
		// An attempt's UUID encodes its delivery's row id, but has a nonce of its own.
		query.Where("id = ?0 AND (nonce = ?1 OR EXISTS (SELECT 1 FROM attempts WHERE delivery_id = ?0 AND request_headers LIKE ?2))",
			ref.Row, ref.Nonce, "%"+ref.UUID()+"%")
	} else {
		delivery.WhereRef(query, delivery.DeliveryPrefix, id)
	}
	return storage.FirstRow[delivery.Delivery](c.Ctx, query)
}
