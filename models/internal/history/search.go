package history

import (
	"context"
	"path"
	"regexp"
	"strconv"
	"strings"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// MaxResults is the most results of each kind that a search returns.
const MaxResults = 25

// Results are what a search found, each kind newest first.
type Results struct {
	Accounts   []access.Account
	Webhooks   []FoundWebhook
	Events     []delivery.Event
	Deliveries []delivery.Delivery
}

// FoundWebhook is a webhook with its account's key.
type FoundWebhook struct {
	webhooks.Webhook
	AccountKey string
}

// Count is the number of results.
func (r Results) Count() int {
	return len(r.Accounts) + len(r.Webhooks) + len(r.Events) + len(r.Deliveries)
}

// pastedHeader matches the name of a header that was copied along with its value.
var pastedHeader = regexp.MustCompile(`^[A-Za-z-]+:\s+`)

// pastedAround is what tends to be copied along on either side of an id.
const pastedAround = "\"'`<>()[],;.\ufeff\u200b \t"

// Search looks across all accounts for whatever a support ticket may contain.
func (s *Store) Search(ctx context.Context, caller access.Caller, typed string) (r Results, err error) {
	if err := caller.Need(access.ReadAll); err != nil {
		return r, err
	}
	typed = strings.TrimSpace(storage.Storable(typed, webhooks.MaxURL))
	text := strings.Trim(pastedHeader.ReplaceAllString(typed, ""), pastedAround)
	if strings.HasPrefix(text, s.core.URL("/")) { // a link to the console
		text, _, _ = strings.Cut(path.Base(text), "?")
	}
	if text == "" {
		return r, nil
	}
	accounts, err := access.NewStore(s.core).Accounts(ctx, caller, text, storage.PageRequest{Limit: MaxResults})
	if err != nil {
		return r, err
	}
	r.Accounts = accounts.Items
	c := s.core.Reader(ctx)
	number, _ := strconv.ParseInt(text, 10, 64)
	if r.Webhooks, err = searchWebhooks(c, text, number); err != nil {
		return r, err
	}
	if r.Events, err = searchEvents(c, typed, text); err != nil {
		return r, err
	}
	r.Deliveries, err = searchDeliveries(c, text, number)
	return r, err
}

func searchWebhooks(c storage.Conn, text string, number int64) ([]FoundWebhook, error) {
	const matches = "lower(url) LIKE ?0 ESCAPE '!' OR lower(description) LIKE ?0 ESCAPE '!' OR uid = ?1 OR id = ?2"
	query := c.Bun.NewSelect().Model((*webhooks.Webhook)(nil)).
		Where(matches, storage.Containing(text), strings.ToLower(text), number).
		Order("id DESC").Limit(MaxResults)
	return webhooksAcross(c, query)
}

// webhooksAcross runs a query that is bound to no account.
func webhooksAcross(c storage.Conn, query *bun.SelectQuery) (found []FoundWebhook, err error) {
	all, err := webhooks.Scan(c, query)
	if err != nil {
		return nil, err
	}
	for _, w := range all {
		keys, err := storage.Column[string](c, "SELECT key FROM accounts WHERE id = ?", w.AccountID)
		if err != nil {
			return nil, err
		}
		if len(keys) > 0 {
			found = append(found, FoundWebhook{w, keys[0]})
		}
	}
	return found, nil
}

const accountKeyColumn = "(SELECT key FROM accounts WHERE accounts.id = ?TableAlias.account_id)"

// withAccountKey adds the account's key, and leaves out a deleted account's history while it is being purged.
func withAccountKey(query *bun.SelectQuery) *bun.SelectQuery {
	return query.ColumnExpr(accountKeyColumn + " AS account_key").Where(accountKeyColumn + " IS NOT NULL")
}

func searchEvents(c storage.Conn, typed, text string) (events []delivery.Event, err error) {
	matches, err := storage.Column[int64](c, "SELECT id FROM events WHERE idempotency_key IN (?, ?) LIMIT ?", typed, text, MaxResults)
	if err != nil {
		return nil, err
	}
	terms := []string{delivery.SearchTerm(text)}
	if domain, err := scope.Domain(scope.Host(text)); err == nil {
		_, parent, _ := strings.Cut(domain, ".")
		terms = append(terms, domain, "*."+parent)
	}
	for _, term := range terms {
		const query = "SELECT event_id FROM event_terms WHERE term = ? ORDER BY event_id DESC LIMIT ?"
		found, err := storage.Column[int64](c, query, term, MaxResults)
		if err != nil {
			return nil, err
		}
		matches = append(matches, found...)
	}
	matches = append(matches, 0) // IN takes no empty list
	ref, _ := ids.Parse(delivery.EventPrefix, text)
	err = withAccountKey(withoutData(c.Bun.NewSelect().Model(&events))).
		Where("id IN (?) OR (id = ? AND nonce = ?)", bun.List(matches), ref.Row, ref.Nonce).
		Order("id DESC").Limit(MaxResults).Scan(c.Ctx)
	return events, err
}

func searchDeliveries(c storage.Conn, text string, number int64) (deliveries []delivery.Delivery, err error) {
	query := withAccountKey(delivery.WithNames(c.Bun.NewSelect().Model(&deliveries)))
	if ref, ok := ids.ParseUUID(text); ok {
		// The UUID of one attempt names its delivery's row, but has a nonce of its own.
		query.Where("id = ?0 AND (nonce = ?1 OR EXISTS (SELECT 1 FROM attempts WHERE delivery_id = ?0 AND request_headers LIKE ?2))",
			ref.Row, ref.Nonce, "%"+ref.UUID()+"%")
	} else if number > 0 {
		query.Where("id = ?", number)
	} else {
		delivery.WhereRef(query, delivery.DeliveryPrefix, text)
	}
	err = query.Scan(c.Ctx)
	return deliveries, err
}

// Troubled lists webhooks of all accounts that are failing or were disabled for it.
func (s *Store) Troubled(ctx context.Context, caller access.Caller) ([]FoundWebhook, error) {
	if err := caller.Need(access.ReadAll); err != nil {
		return nil, err
	}
	c := s.core.Reader(ctx)
	return webhooksAcross(c, c.Bun.NewSelect().Model((*webhooks.Webhook)(nil)).Where("deleted_at = 0 AND last_error <> ''").
		OrderExpr("disabled_at DESC, consecutive_failures DESC").Limit(MaxResults))
}
