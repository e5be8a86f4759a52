package models

import (
	"context"
	"path"
	"regexp"
	"strconv"
	"strings"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/scope"
)

// MaxResults is the most results of each kind that a search returns.
const MaxResults = 25

// Results are what a search found, each kind newest first.
type Results struct {
	Accounts   []Account
	Webhooks   []FoundWebhook
	Events     []Event
	Deliveries []Delivery
}

// FoundWebhook is a webhook with its account's key.
type FoundWebhook struct {
	Webhook
	AccountKey string
}

// Count is the number of results.
func (r Results) Count() int {
	return len(r.Accounts) + len(r.Webhooks) + len(r.Events) + len(r.Deliveries)
}

// pastedHeader matches the name of a header that was copied along with its value.
var pastedHeader = regexp.MustCompile(`^[A-Za-z-]+:\s+`)

// Search looks across all accounts for whatever a support ticket may contain.
func (s *Store) Search(ctx context.Context, caller Caller, typed string) (r Results, err error) {
	if err := caller.Need(ReadAll); err != nil {
		return r, err
	}
	typed = strings.TrimSpace(storable(typed, maxURL))
	text := strings.Trim(pastedHeader.ReplaceAllString(typed, ""), "\"'`<>()[],;.\ufeff\u200b \t")
	if strings.HasPrefix(text, s.URL("/")) { // a link to the console
		text, _, _ = strings.Cut(path.Base(text), "?")
	}
	if text == "" {
		return r, nil
	}
	accounts, err := s.Accounts(ctx, caller, text, PageRequest{Limit: MaxResults})
	if r.Accounts = accounts.Items; err != nil {
		return r, err
	}
	c := s.reader(ctx)
	number, _ := strconv.ParseInt(text, 10, 64)
	r.Webhooks, err = c.webhooksAcross(c.bun.NewSelect().Model((*Webhook)(nil)).Order("id DESC").Limit(MaxResults).
		Where("lower(url) LIKE ?0 ESCAPE '!' OR lower(description) LIKE ?0 ESCAPE '!' OR uid = ?1 OR id = ?2", containing(text), strings.ToLower(text), number))
	if err != nil {
		return r, err
	}
	if r.Events, err = c.searchEvents(typed, text); err != nil {
		return r, err
	}
	r.Deliveries, err = c.searchDeliveries(text, number)
	return r, err
}

// webhooksAcross runs a query that is bound to no account.
func (c conn) webhooksAcross(query *bun.SelectQuery) (found []FoundWebhook, err error) {
	webhooks, err := c.scanWebhooks(query)
	if err != nil {
		return nil, err
	}
	for _, w := range webhooks {
		keys, err := collect(c, single[string], "SELECT key FROM accounts WHERE id = ?", w.AccountID)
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

func (c conn) searchEvents(typed, text string) (events []Event, err error) {
	matches, err := collect(c, single[int64], "SELECT id FROM events WHERE idempotency_key IN (?, ?) LIMIT ?", typed, text, MaxResults)
	if err != nil {
		return nil, err
	}
	terms := []string{searchTerm(text)}
	if domain, err := scope.Domain(scope.Host(text)); err == nil {
		_, parent, _ := strings.Cut(domain, ".")
		terms = append(terms, domain, "*."+parent)
	}
	for _, term := range terms {
		found, err := collect(c, single[int64], "SELECT event_id FROM event_terms WHERE term = ? ORDER BY event_id DESC LIMIT ?", term, MaxResults)
		if err != nil {
			return nil, err
		}
		matches = append(matches, found...)
	}
	ref, _ := ids.Parse(eventPrefix, text)
	err = withAccountKey(withoutData(c.bun.NewSelect().Model(&events))).
		Where("id IN (?) OR (id = ? AND nonce = ?)", bun.List(append(matches, 0)), ref.Row, ref.Nonce).Order("id DESC").Limit(MaxResults).Scan(c.ctx)
	return events, err
}

func (c conn) searchDeliveries(text string, number int64) (deliveries []Delivery, err error) {
	query := withAccountKey(withNames(c.bun.NewSelect().Model(&deliveries)))
	if ref, ok := ids.ParseUUID(text); ok {
		// The UUID of one attempt names its delivery's row, but has a nonce of its own.
		query.Where("id = ?0 AND (nonce = ?1 OR EXISTS (SELECT 1 FROM attempts WHERE delivery_id = ?0 AND request_headers LIKE ?2))",
			ref.Row, ref.Nonce, "%"+ref.UUID()+"%")
	} else if number > 0 {
		query.Where("id = ?", number)
	} else {
		whereRef(query, deliveryPrefix, text)
	}
	err = query.Scan(c.ctx)
	return deliveries, err
}

// Troubled lists webhooks of all accounts that are failing or were disabled for it.
func (s *Store) Troubled(ctx context.Context, caller Caller) ([]FoundWebhook, error) {
	if err := caller.Need(ReadAll); err != nil {
		return nil, err
	}
	c := s.reader(ctx)
	return c.webhooksAcross(c.bun.NewSelect().Model((*Webhook)(nil)).Where("deleted_at = 0 AND last_error <> ''").
		OrderExpr("disabled_at DESC, consecutive_failures DESC").Limit(MaxResults))
}
