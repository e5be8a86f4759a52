package lists_test

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

// tables has the database's rows in memory, each table newest first. Those of a deleted account are left out.
type tables struct {
	accounts     []*account
	webhooks     []*webhook
	events       []*event
	deliveries   []*delivery
	attempts     []*attempt
	certificates []*certificate
}

type account struct {
	ID, Number int64
	Key, Name  string
}

type webhook struct {
	ID, AccountID, DeletedAt int64
	UID, Format              string
	Enabled, Ordered         bool

	account *account
}

type event struct {
	ID, Nonce, AccountID                                   int64
	Type, CertID, Alias, Channels, Domains, IdempotencyKey string
	CreatedAt                                              models.Time
	Data                                                   []byte

	uid        string
	account    *account
	deliveries []*delivery
	// values are what it can be searched by, in lower case.
	values []string
}

type delivery struct {
	ID, Nonce, EventID, WebhookID int64
	Type, State, Failure          string
	Round, LastStatus             int
	Test, Erased, Cancelled       bool
	CreatedAt                     models.Time

	uid      string
	event    *event
	webhook  *webhook
	attempts []*attempt
}

type attempt struct {
	DeliveryID         int64
	Number, StatusCode int
	Failure            string
	StartedAt          models.Time

	delivery *delivery
}

type certificate struct {
	AccountID                    int64
	CertID, Lineage, FirstDomain string

	account *account
}

// text is a row of which only one column matters.
type text string

func (a *account) key() string     { return a.Key }
func (w *webhook) key() string     { return w.UID }
func (e *event) key() string       { return e.uid }
func (d *delivery) key() string    { return d.uid }
func (c *certificate) key() string { return c.CertID }
func (t text) key() string         { return string(t) }

func (a *attempt) key() string {
	return fmt.Sprintf("atmpt_%s_%d", strings.TrimPrefix(a.delivery.uid, "dlv_"), a.Number)
}

func selectAll[T any](f *fixture, query string, args ...any) (rows []T) {
	Must(f, f.s.DB.Read.NewRaw(query, args...).Scan(f.Context(), &rows))
	return rows
}

func indexBy[T any](rows []*T, id func(*T) int64) map[int64]*T {
	index := map[int64]*T{}
	for _, item := range rows {
		index[id(item)] = item
	}
	return index
}

func where[T any](rows []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(rows), func(item T) bool { return !keep(item) })
}

func reversed[T any](rows []T) []T {
	rows = slices.Clone(rows)
	slices.Reverse(rows)
	return rows
}

func (f *fixture) readTables() {
	const ofAccounts = " WHERE account_id IN (SELECT id FROM accounts) ORDER BY id DESC"
	f.awaitDeliveries()
	f.accounts = selectAll[*account](f, "SELECT id, number, key, name FROM accounts ORDER BY id DESC")
	f.webhooks = selectAll[*webhook](f, "SELECT id, account_id, deleted_at, uid, format, enabled, ordered FROM webhooks"+ofAccounts)
	f.certificates = selectAll[*certificate](f, "SELECT account_id, cert_id, lineage, first_domain FROM certificates"+ofAccounts)
	f.events = selectAll[*event](f, `SELECT id, nonce, account_id, type, cert_id, alias, channels, domains, idempotency_key, created_at, data
		FROM events`+ofAccounts)
	f.deliveries = selectAll[*delivery](f, `SELECT id, nonce, event_id, webhook_id, type, state, failure, round, last_status, test, erased, cancelled, created_at
		FROM deliveries`+ofAccounts)
	f.attempts = selectAll[*attempt](f, `SELECT delivery_id, number, status_code, failure, started_at FROM attempts
		WHERE delivery_id IN (SELECT id FROM deliveries WHERE account_id IN (SELECT id FROM accounts)) ORDER BY started_at DESC, delivery_id DESC`)
	f.joinTables()
}

func (t *tables) joinTables() {
	accounts := indexBy(t.accounts, func(a *account) int64 { return a.ID })
	webhooks := indexBy(t.webhooks, func(w *webhook) int64 { return w.ID })
	events := indexBy(t.events, func(e *event) int64 { return e.ID })
	deliveries := indexBy(t.deliveries, func(d *delivery) int64 { return d.ID })
	for _, w := range t.webhooks {
		w.account = accounts[w.AccountID]
	}
	for _, c := range t.certificates {
		c.account = accounts[c.AccountID]
	}
	for _, e := range t.events {
		e.uid = models.Event{ID: e.ID, Nonce: e.Nonce}.UID()
		e.account = accounts[e.AccountID]
		labels := strings.Join([]string{e.uid, e.CertID, e.Alias, e.Channels, e.Domains, e.IdempotencyKey}, " ")
		e.values = append(strings.Fields(strings.ToLower(labels)), valuesIn(gjson.ParseBytes(e.Data))...)
	}
	for _, d := range t.deliveries {
		d.uid = models.Delivery{ID: d.ID, Nonce: d.Nonce}.UID()
		d.event, d.webhook = events[d.EventID], webhooks[d.WebhookID]
		d.event.deliveries = append(d.event.deliveries, d)
	}
	for _, a := range t.attempts {
		a.delivery = deliveries[a.DeliveryID]
		a.delivery.attempts = append(a.delivery.attempts, a)
	}
}

func valuesIn(json gjson.Result) (values []string) {
	if json.Type != gjson.JSON {
		return []string{strings.ToLower(json.String())}
	}
	json.ForEach(func(_, member gjson.Result) bool {
		values = append(values, valuesIn(member)...)
		return true
	})
	return values
}
