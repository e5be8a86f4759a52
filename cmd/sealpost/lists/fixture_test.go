package lists_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/models"
)

// fixture is an installation with a random history.
type fixture struct {
	*testing.T
	tables
	r        *rand.Rand
	s        *Server
	admin    Visitor
	receiver *Receiver
	// busy are the accounts that have a history, and keys has an account key of each.
	busy   []string
	keys   map[string]string
	serial int
	// atEdges has the lists of the longest history read for only edgeType, in the largest pages.
	atEdges bool
}

var (
	operator = models.Operator("test")

	eventTypes = []string{"order.paid", "Order.Paid", "order.paid_late", "orders.listed", "user.created", "unheard.of"}
	channels   = []string{"red", "Red", "red-2"}
	hosts      = []string{"example.com", "a.example.com", "b.a.example.com", "example.org"}
	names      = []string{"Ärztekammer", "ÄRZTE Nord", "Arzt", "Großhandel", "Σοφός", "100% a_b", "100 axb", "請求書", "Plain"}
)

var requestedStatus = regexp.MustCompile(`"answer":(\d+)`)

// respondAsRequested gives the status that the event's data asks for, or for 0 no response.
func respondAsRequested(_ context.Context, w http.ResponseWriter, r Request) {
	status := http.StatusOK
	if match := requestedStatus.FindSubmatch(r.Body); match != nil {
		status, _ = strconv.Atoi(string(match[1]))
	}
	if status == 0 {
		panic(http.ErrAbortHandler)
	}
	w.WriteHeader(status)
}

func newFixture(t *testing.T, r *rand.Rand) *fixture {
	s := Start(t)
	s.Clock.Advance(time.Duration(r.IntN(24)) * time.Hour)
	w := &fixture{T: t, r: r, s: s, keys: map[string]string{}, receiver: NewReceiver(t).Answer(respondAsRequested)}
	w.admin = s.User("admin@example.com", models.RoleAdmin)
	return w
}

func (w *fixture) next(prefix string) string {
	w.serial++
	return prefix + strconv.Itoa(w.serial)
}

// noRetry and lateRetry keep deliveries as they are: a case's clock moves less than a week.
const (
	noRetry   = `"retry_schedule":[]`
	lateRetry = `"retry_schedule":[604800]`
)

func (w *fixture) addAccounts() {
	for range 3 {
		key := w.next("busy")
		api := w.s.API.Account(key)
		w.busy = append(w.busy, key)
		add := func(format string, fields ...string) {
			api.Webhook(w.receiver.URL, append(fields, `"disable_after":0`, `"format":"`+format+`"`)...)
		}
		add("svix", seeded.Pick(w.r, noRetry, lateRetry), `"event_types":["order.*","bulk.*"]`)
		add("standard", `"enabled":false`, `"event_types":["order.paid","bulk.*"]`)
		add("svix", lateRetry, `"ordered":true`, `"event_types":["user.*"]`)
		for range 2 + w.r.IntN(4) {
			types := seeded.Pick(w.r, `["order.*"]`, `["order.paid","user.created"]`, `["orders.listed","certificate.*"]`)
			add(seeded.Pick(w.r, "svix", "bbserver", "bizbasics", "standard"), seeded.Pick(w.r, noRetry, lateRetry), `"event_types":`+types)
		}
		add("bizbasics", noRetry, `"event_types":["order.*"]`)
	}
}

func (w *fixture) tenant(key string) *models.Tenant {
	tenant, err := w.s.Store.Tenant(w.Context(), operator, key)
	Must(w, err)
	return tenant
}

type publishRequest struct {
	account, key string
	event        models.EventInput
}

func (w *fixture) randomEvent() publishRequest {
	p := publishRequest{account: seeded.Pick(w.r, w.busy...), key: seeded.Pick(w.r, "", "", w.next("once-"))}
	p.event = models.EventInput{
		Type:     seeded.Pick(w.r, eventTypes...),
		Alias:    seeded.Pick(w.r, "", "", w.next("own-")),
		Channels: channels[w.r.IntN(len(channels)+1):],
		Data: fmt.Appendf(nil, `{"answer":%d,"invoice":"INV-%d","lines":[{"item":%d,"host":%q}]}`,
			seeded.Pick(w.r, 200, 200, 200, 204, 302, 404, 500, 503, 0), w.r.IntN(6), 4711+w.r.IntN(3), seeded.Pick(w.r, hosts...)),
	}
	return p
}

func (w *fixture) publish(n int) {
	all := make([]publishRequest, n)
	for i := range all {
		all[i] = w.randomEvent()
	}
	w.publishAll(all)
}

func (w *fixture) publishAll(all []publishRequest) {
	const publishers = 64
	var group sync.WaitGroup
	slots := make(chan struct{}, publishers)
	for _, p := range all {
		tenant := w.tenant(p.account)
		slots <- struct{}{}
		group.Go(func() {
			defer func() { <-slots }()
			if _, err := tenant.Publish(w.Context(), p.event, p.key); err != nil {
				w.Error(err)
			}
		})
	}
	group.Wait()
}

// awaitDeliveries waits until every delivery that can be tried has been.
func (w *fixture) awaitDeliveries() {
	const waiting = `SELECT count(*) FROM deliveries d JOIN webhooks w ON w.id = d.webhook_id WHERE d.state = 'pending' AND d.round = 0
		AND NOT (w.ordered AND EXISTS (SELECT 1 FROM deliveries head
			WHERE head.webhook_id = w.id AND head.state = 'pending' AND head.id < d.id AND head.round > 0))`
	Eventually(w, "the deliveries to settle", func() bool { return w.s.Count(waiting) == 0 })
}

func (w *fixture) passTime() {
	w.awaitDeliveries()
	w.s.Clock.Advance(seeded.Pick(w.r, time.Second, 5*time.Second, 25*time.Minute, 3*time.Hour, 13*time.Hour))
}

// addTraffic adds events over some time, with reports, tests and resends among them.
func (w *fixture) addTraffic() {
	for _, key := range w.busy { // only now, because a new key raises an event
		w.keys[key] = w.s.API.In(key).Post("/keys", `{"name":"`+w.next("key-")+`"}`).Want(201).Text("key")
	}
	for range 4 {
		w.passTime()
		w.publish(5 + w.r.IntN(25))
		w.report(w.busy[0], w.next("cert-"))
	}
	w.passTime()
	w.readTables()
	for range 4 {
		hook := seeded.Pick(w.r, w.webhooks...)
		_, err := w.tenant(hook.account.Key).QueueTest(w.Context(), hook.UID, "")
		Must(w, err)
	}
	for range min(len(w.deliveries), 12) {
		if d := seeded.Pick(w.r, w.deliveries...); d.webhook.Enabled && !d.webhook.Ordered && d.State != "pending" {
			Must(w, w.tenant(d.event.account.Key).Resend(w.Context(), d.key()))
		}
	}
}

func (w *fixture) report(account, id string) {
	domain := seeded.Pick(w.r, "shop", "ärzte", "a_b") + "." + id + ".test"
	const report = `{"kind":"certificate.requested","cert_id":%q,"domains":[%q],"lineage":%q}`
	w.s.API.In(account).Post("/reports", fmt.Sprintf(report, id, domain, seeded.Pick(w.r, names...)+" "+id)).Want(202)
}

// addObjects adds more of everything else than fits on a page of the console.
func (w *fixture) addObjects() {
	api := w.s.API.In(w.busy[0])
	account := w.tenant(w.busy[0]).Account.ID
	for i := range models.DefaultPageSize + 1 + w.r.IntN(10) {
		_, err := w.s.Store.PutAccount(w.Context(), operator, w.next("idle"), models.AccountInput{Name: seeded.Pick(w.r, names...)})
		Must(w, err)
		w.report(w.busy[0], w.next("cert-"))
		api.Post("/events", `{"type":"certificate.noted","cert_id":"`+w.certificates[len(w.certificates)-1].CertID+`","data":{}}`).Want(202)
		for _, owner := range []API{api, w.s.API} {
			keys := map[bool]string{true: "/keys", false: "/api/v1/keys"}[owner.Base == api.Base]
			created := owner.Post(keys, `{"name":"`+w.next("key-")+`"}`).Want(201)
			if i%20 == 19 {
				owner.Do("DELETE", keys+"/"+created.Text("id"), "").Want(204)
			}
		}
		// These two would need a password's hash and a mail server.
		w.insert(&models.User{UID: w.next("usr_"), Email: w.next(seeded.Pick(w.r, "jürgen", "groß", "a_b", "axb")) + "@example.com", Role: models.RoleSupport})
		if i < 5 {
			w.insert(&models.AlertAddress{UID: w.next("adr_"), AccountID: account, Email: w.next("alert") + "@example.com",
				TokenHash: []byte(w.next("hash")), SealedToken: []byte("sealed"), ConfirmBy: w.s.Store.Now().Add(1000 * time.Hour)})
			w.s.API.Do("PUT", "/api/v1/formats/"+w.next("own"), "{}").Want(200)
			w.s.API.Post("/api/v1/event-type", fmt.Sprintf(`{"name":%q,"description":"d","archived":%t}`, w.next("declared.n"), i%2 == 0)).Want(201)
			w.admin.Submit("/service-webhooks?account="+w.busy[0], "step", "inbox").Want(200)
		}
	}
}

func (w *fixture) insert(model any) {
	_, err := w.s.DB.Write.NewInsert().Model(model).Exec(w.Context())
	Must(w, err)
}

// addGaps leaves so many ids out between events that each ends a segment of the index. A search then
// has more segments than it reads in one round.
func (w *fixture) addGaps() {
	skip := "UPDATE sqlite_sequence SET seq = seq + 70000 WHERE name = 'events'"
	if OnPostgres() {
		skip = "SELECT setval('events_id_seq', nextval('events_id_seq') + 70000)"
	}
	for range 66 + w.r.IntN(10) {
		w.publish(1)
		_, err := w.s.DB.Write.ExecContext(w.Context(), skip)
		Must(w, err)
	}
	w.index()
}

// edgeType is that of the bulk's events around the places where a first step ends, with one or two
// deliveries for each. A row that is lost or repeated there would seldom match a random filter.
const edgeType = "bulk.edge"

// addBulk gives one account and its webhooks more rows than a step reads, most of which match no filter.
func (w *fixture) addBulk() {
	for _, n := range []int{w.r.IntN(1100), 2100} {
		all := make([]publishRequest, n)
		for i := range all {
			all[i] = publishRequest{account: w.busy[0], event: models.EventInput{Type: "bulk.item", Data: []byte(`{"invoice":"bulk"}`)}}
			if fromEnd := n - i; fromEnd > 970 && fromEnd < 1030 || fromEnd > 1970 && fromEnd < 2070 {
				all[i].event.Type = edgeType
			} else if w.r.IntN(150) == 0 {
				all[i] = w.randomEvent()
			}
		}
		w.passTime()
		w.publishAll(all)
	}
	if w.r.IntN(4) > 0 {
		w.index()
	}
	w.publish(5)
	w.readTables()
	w.atEdges = true
	w.checkLists(func(list) int { return 1 })
	w.atEdges = false
}

// index does at once what a job does every few seconds. The newest events stay outside the index.
func (w *fixture) index() {
	for more := true; more; {
		var err error
		more, err = w.s.Store.IndexStep(w.Context())
		Must(w, err)
	}
}

// remove erases events, and deletes a webhook and an account.
func (w *fixture) remove() {
	for range min(len(w.events), 15) {
		e := w.randomNonBulkEvent()
		Must(w, w.tenant(e.account.Key).EraseEvent(w.Context(), e.key()))
	}
	hook := seeded.Pick(w.r, w.webhooks[:len(w.webhooks)-1]...)
	Must(w, w.tenant(hook.account.Key).DeleteWebhook(w.Context(), hook.UID))
	Must(w, w.tenant(w.busy[2]).Delete(w.Context()))
	w.busy = w.busy[:2]
}

// prune removes what is older than one of the events, but for those that a delivery keeps.
func (w *fixture) prune() {
	retention := w.s.Store.Now().Sub(w.randomNonBulkEvent().CreatedAt)
	for after, first := int64(0), true; first || after != 0; first = false {
		var err error
		after, err = w.s.Store.PruneStep(w.Context(), retention, after)
		Must(w, err)
	}
	Must(w, w.s.Store.DeleteExpired(w.Context(), 30*24*time.Hour))
}

// randomNonBulkEvent picks an event that is not one of the bulk, if it finds one.
func (w *fixture) randomNonBulkEvent() *event {
	return notBulk(w, w.events, func(e *event) *event { return e })
}

func notBulk[T any](w *fixture, rows []T, eventOf func(T) *event) (picked T) {
	for range 200 {
		if picked = seeded.Pick(w.r, rows...); !strings.HasPrefix(eventOf(picked).Type, "bulk.") {
			break
		}
	}
	return picked
}
