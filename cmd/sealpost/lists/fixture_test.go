package lists_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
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
	// changedBy has the deliveries that each operation has changed.
	changedBy map[string][]string
	// If checkScanBoundaries is set, the test reads the longest history, filtered by edgeType, at the largest page size.
	checkScanBoundaries bool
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
	f := &fixture{T: t, r: r, s: s, keys: map[string]string{}, changedBy: map[string][]string{}, receiver: NewReceiver(t).Answer(respondAsRequested)}
	f.admin = s.User("admin@example.com", models.RoleAdmin)
	return f
}

func (f *fixture) next(prefix string) string {
	f.serial++
	return prefix + strconv.Itoa(f.serial)
}

// noRetry and lateRetry keep deliveries as they are: a case's clock moves less than a week.
const (
	noRetry   = `"retry_schedule":[]`
	lateRetry = `"retry_schedule":[604800]`
)

func (f *fixture) addAccounts() {
	for range 3 {
		key := f.next("busy")
		api := f.s.API.Account(key)
		f.busy = append(f.busy, key)
		add := func(format string, fields ...string) {
			api.Webhook(f.receiver.URL, append(fields, `"disable_after":0`, `"format":"`+format+`"`)...)
		}
		add("svix", seeded.Pick(f.r, noRetry, lateRetry), `"event_types":["order.*","bulk.*"]`)
		add("standard", `"enabled":false`, `"event_types":["order.paid","bulk.*"]`)
		add("svix", lateRetry, `"ordered":true`, `"event_types":["user.*"]`)
		for range 2 + f.r.IntN(4) {
			types := seeded.Pick(f.r, `["order.*"]`, `["order.paid","user.created"]`, `["orders.listed","certificate.*"]`)
			add(seeded.Pick(f.r, "svix", "bbserver", "bizbasics", "standard"), seeded.Pick(f.r, noRetry, lateRetry), `"event_types":`+types)
		}
		add("bizbasics", noRetry, `"event_types":["order.*"]`)
	}
}

func (f *fixture) tenant(key string) *models.Tenant {
	tenant, err := f.s.Store.Tenant(f.Context(), operator, key)
	Must(f, err)
	return tenant
}

type publishRequest struct {
	account, key string
	event        models.EventInput
}

func (f *fixture) randomEvent() publishRequest {
	p := publishRequest{account: seeded.Pick(f.r, f.busy...), key: seeded.Pick(f.r, "", "", f.next("once-"))}
	p.event = models.EventInput{
		Type:     seeded.Pick(f.r, eventTypes...),
		Alias:    seeded.Pick(f.r, "", "", f.next("own-")),
		Channels: channels[f.r.IntN(len(channels)+1):],
		Data: fmt.Appendf(nil, `{"answer":%d,"invoice":"INV-%d","lines":[{"item":%d,"host":%q}]}`,
			seeded.Pick(f.r, 200, 200, 200, 204, 302, 404, 500, 503, 0), f.r.IntN(6), 4711+f.r.IntN(3), seeded.Pick(f.r, hosts...)),
	}
	return p
}

func (f *fixture) publish(n int) {
	all := make([]publishRequest, n)
	for i := range all {
		all[i] = f.randomEvent()
	}
	f.publishAll(all)
}

func (f *fixture) publishAll(all []publishRequest) {
	const publishers = 64
	var group sync.WaitGroup
	slots := make(chan struct{}, publishers)
	for _, p := range all {
		tenant := f.tenant(p.account)
		slots <- struct{}{}
		group.Go(func() {
			defer func() { <-slots }()
			if _, err := tenant.Publish(f.Context(), p.event, p.key); err != nil {
				f.Error(err)
			}
		})
	}
	group.Wait()
}

// awaitDeliveries waits until every delivery that can be tried has been.
func (f *fixture) awaitDeliveries() {
	const waiting = `SELECT count(*) FROM deliveries d JOIN webhooks w ON w.id = d.webhook_id WHERE d.state = 'pending' AND d.round = 0
		AND NOT (w.ordered AND EXISTS (SELECT 1 FROM deliveries head
			WHERE head.webhook_id = w.id AND head.state = 'pending' AND head.id < d.id AND head.round > 0))`
	Eventually(f, "the deliveries to settle", func() bool { return f.s.Count(waiting) == 0 })
}

func (f *fixture) passTime() {
	f.awaitDeliveries()
	f.s.Clock.Advance(seeded.Pick(f.r, time.Second, 5*time.Second, 25*time.Minute, 3*time.Hour, 13*time.Hour))
}

// addTraffic adds events over some time, with reports, tests and resends among them.
func (f *fixture) addTraffic() {
	for _, key := range f.busy { // only now, because a new key raises an event
		f.keys[key] = f.s.API.In(key).Post("/keys", `{"name":"`+f.next("key-")+`"}`).Want(201).Text("key")
	}
	for range 4 {
		f.passTime()
		f.publish(5 + f.r.IntN(25))
		f.report(f.busy[0], f.next("cert-"))
	}
	f.passTime()
	f.readTables()
	for range 4 {
		hook := seeded.Pick(f.r, f.webhooks...)
		_, err := f.tenant(hook.account.Key).QueueTest(f.Context(), hook.UID, "")
		Must(f, err)
	}
	for range min(len(f.deliveries), 12) {
		if d := seeded.Pick(f.r, f.deliveries...); d.webhook.Enabled && !d.webhook.Ordered && d.State != "pending" {
			Must(f, f.tenant(d.event.account.Key).Resend(f.Context(), d.key()))
		}
	}
	f.cancel(f.s.API.In(f.busy[0]), "/operations", seeded.Pick(f.r, "failed", "skipped"))
	f.cancel(f.s.API, "/api/v1/operations", "retrying")
}

// cancel cancels the deliveries of some types that are in a state, and notes which those were.
func (f *fixture) cancel(api API, path, state string) {
	f.readTables()
	before := where(f.deliveries, func(d *delivery) bool { return !d.Cancelled })
	id := api.Post(path, `{"action":"cancel","filter":{"type":"order.*","state":"`+state+`"}}`).Want(202).Has("done", "true").Text("id")
	f.readTables()
	f.changedBy[id] = nil
	for _, d := range f.deliveries {
		if d.Cancelled && slices.ContainsFunc(before, func(old *delivery) bool { return old.ID == d.ID }) {
			f.changedBy[id] = append(f.changedBy[id], d.uid)
		}
	}
}

func (f *fixture) report(account, id string) {
	domain := seeded.Pick(f.r, "shop", "ärzte", "a_b") + "." + id + ".test"
	const report = `{"kind":"certificate.requested","cert_id":%q,"domains":[%q],"lineage":%q}`
	f.s.API.In(account).Post("/reports", fmt.Sprintf(report, id, domain, seeded.Pick(f.r, names...)+" "+id)).Want(202)
}

// addObjects adds more of everything else than fits on a page of the console.
func (f *fixture) addObjects() {
	api := f.s.API.In(f.busy[0])
	account := f.tenant(f.busy[0]).Account.ID
	for i := range models.DefaultPageSize + 1 + f.r.IntN(10) {
		_, err := f.s.Store.PutAccount(f.Context(), operator, f.next("idle"), models.AccountInput{Name: seeded.Pick(f.r, names...)})
		Must(f, err)
		f.report(f.busy[0], f.next("cert-"))
		api.Post("/events", `{"type":"certificate.noted","cert_id":"`+f.certificates[len(f.certificates)-1].CertID+`","data":{}}`).Want(202)
		for _, owner := range []API{api, f.s.API} {
			keys := map[bool]string{true: "/keys", false: "/api/v1/keys"}[owner.Base == api.Base]
			created := owner.Post(keys, `{"name":"`+f.next("key-")+`"}`).Want(201)
			if i%20 == 19 {
				owner.Do("DELETE", keys+"/"+created.Text("id"), "").Want(204)
			}
		}
		// These two would need a password's hash and a mail server.
		f.insert(&models.User{UID: f.next("usr_"), Email: f.next(seeded.Pick(f.r, "jürgen", "groß", "a_b", "axb")) + "@example.com", Role: models.RoleSupport})
		if i < 5 {
			f.insert(&models.AlertAddress{UID: f.next("adr_"), AccountID: account, Email: f.next("alert") + "@example.com",
				TokenHash: []byte(f.next("hash")), SealedToken: []byte("sealed"), ConfirmBy: f.s.Store.Now().Add(1000 * time.Hour)})
			f.s.API.Do("PUT", "/api/v1/formats/"+f.next("own"), "{}").Want(200)
			f.s.API.Post("/api/v1/event-type", fmt.Sprintf(`{"name":%q,"description":"d","archived":%t}`, f.next("declared.n"), i%2 == 0)).Want(201)
			f.admin.Submit("/service-webhooks?account="+f.busy[0], "step", "inbox").Want(200)
		}
	}
}

func (f *fixture) insert(model any) {
	_, err := f.s.DB.Write.NewInsert().Model(model).Exec(f.Context())
	Must(f, err)
}

// addGaps leaves so many ids out between events that each ends a segment of the index. A search then
// has more segments than it reads in one round.
func (f *fixture) addGaps() {
	skip := "UPDATE sqlite_sequence SET seq = seq + 70000 WHERE name = 'events'"
	if OnPostgres() {
		skip = "SELECT setval('events_id_seq', nextval('events_id_seq') + 70000)"
	}
	for range 66 + f.r.IntN(10) {
		f.publish(1)
		_, err := f.s.DB.Write.ExecContext(f.Context(), skip)
		Must(f, err)
	}
	f.index()
}

// edgeType is that of the bulk's events around the places where a first step ends, with one or two
// deliveries for each. A row that is lost or repeated there would seldom match a random filter.
const edgeType = "bulk.edge"

// addBulk gives one account and its webhooks more rows than a step reads, most of which match no filter.
func (f *fixture) addBulk() {
	for _, n := range []int{f.r.IntN(1100), 2100} {
		all := make([]publishRequest, n)
		for i := range all {
			all[i] = publishRequest{account: f.busy[0], event: models.EventInput{Type: "bulk.item", Data: []byte(`{"invoice":"bulk"}`)}}
			if fromEnd := n - i; fromEnd > 970 && fromEnd < 1030 || fromEnd > 1970 && fromEnd < 2070 {
				all[i].event.Type = edgeType
			} else if f.r.IntN(150) == 0 {
				all[i] = f.randomEvent()
			}
		}
		f.passTime()
		f.publishAll(all)
	}
	if f.r.IntN(4) > 0 {
		f.index()
	}
	f.publish(5)
	f.readTables()
	f.checkScanBoundaries = true
	f.checkLists(func(list) int { return 1 })
	f.checkScanBoundaries = false
}

// index does at once what a job does every few seconds. The newest events stay outside the index.
func (f *fixture) index() {
	for more := true; more; {
		var err error
		more, err = f.s.Store.IndexStep(f.Context())
		Must(f, err)
	}
}

// remove erases events, and deletes a webhook and an account.
func (f *fixture) remove() {
	for range min(len(f.events), 15) {
		e := f.randomNonBulkEvent()
		Must(f, f.tenant(e.account.Key).EraseEvent(f.Context(), e.key()))
	}
	hook := seeded.Pick(f.r, f.webhooks[:len(f.webhooks)-1]...)
	Must(f, f.tenant(hook.account.Key).DeleteWebhook(f.Context(), hook.UID))
	Must(f, f.tenant(f.busy[2]).Delete(f.Context()))
	f.busy = f.busy[:2]
}

// prune removes what is older than one of the events, but for those that a delivery keeps.
func (f *fixture) prune() {
	retention := f.s.Store.Now().Sub(f.randomNonBulkEvent().CreatedAt)
	for after, first := int64(0), true; first || after != 0; first = false {
		var err error
		after, err = f.s.Store.PruneStep(f.Context(), retention, after)
		Must(f, err)
	}
	Must(f, f.s.Store.DeleteExpired(f.Context(), 30*24*time.Hour))
}

// randomNonBulkEvent picks an event that is not one of the bulk, if it finds one.
func (f *fixture) randomNonBulkEvent() *event {
	return notBulk(f, f.events, func(e *event) *event { return e })
}

func notBulk[T any](f *fixture, rows []T, eventOf func(T) *event) (picked T) {
	for range 200 {
		if picked = seeded.Pick(f.r, rows...); !strings.HasPrefix(eventOf(picked).Type, "bulk.") {
			break
		}
	}
	return picked
}
