package jobs_test

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/jobs"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/models/database"
)

// The receivers hold every request until the test answers it. So the model knows what is in flight and
// in what order things happened, and the database must agree with it exactly after each step.
//
// A seed repeats the choices. Where a step races with the engine, or more is due than the cap lets out,
// a run can still differ.
func TestRuleDeliveriesFollowTheModel(t *testing.T) {
	t.Parallel()
	const cases, steps = 4, 70
	seeded.Run(t, seeds(cases), func(t *testing.T, r *rand.Rand) {
		m := newMachine(t, r)
		for range steps {
			m.step(pickOperation(r))
			if racing := r.IntN(4) == 0; !racing {
				m.settle()
			}
		}
		m.finish()
	})
}

// A request is answered after maxHang at the latest, and one wait lasts for at most maxWait. Together they
// stay below the webhooks' timeout of 30 seconds, which the model does not know.
const (
	maxHang = 4 * time.Second
	maxWait = 25 * time.Second
)

var modelAccounts = []string{"acme", "globex"}

// machine runs the engine beside its model. Only the test's goroutine touches it; the receivers send to arrivals.
type machine struct {
	model
	t    *testing.T
	rand *rand.Rand

	nodes []*Server
	// db and queue use the test's own connection, which outlasts restarts.
	db        *database.DB
	queue     *jobs.Queue
	receivers []*modelReceiver
	// ownKeys has a key of each account's own.
	ownKeys  map[string]string
	arrivals chan *arrival
	// abortedBefore is the Unix time of the last start after a forced stop. Nobody waits for the answer to an older request.
	abortedBefore int64
	// focus is the webhook that busyWebhook chose last, and focusKept has it choose that again.
	focus     *modelWebhook
	focusKept bool
	trace     []string
}

type modelReceiver struct {
	name, url string
	// status is what it answers, or hangs.
	status int
}

const hangs = 0

// arrival is a request that waits at a receiver for a status.
type arrival struct {
	Request
	receiver *modelReceiver
	reply    chan int
}

func newMachine(t *testing.T, r *rand.Rand) *machine {
	m := &machine{t: t, rand: r, arrivals: make(chan *arrival, 1024), ownKeys: map[string]string{}}
	m.pauses = map[modelPause]time.Duration{}
	m.concurrency = seeded.Pick(r, 2, 8, 8)
	m.nodeCount = 1
	if several := r.IntN(4) > 0; several && OnPostgres() {
		m.nodeCount = 3
	}
	m.startNodes()
	for _, name := range []string{"red", "green", "blue"} {
		m.startReceiver(name)
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the steps of %s:\n%s", t.Name(), strings.Join(m.trace, "\n"))
		}
	})
	m.logf("%d nodes, --webhook-concurrency %d", m.nodeCount, m.concurrency)
	for _, account := range modelAccounts {
		m.ownKeys[account] = m.nodes[0].API.Account(account).Post("/keys", `{"name":"own"}`).Text("key")
		m.createWebhookIn(account)
	}
	return m
}

func (m *machine) startNodes() {
	first := Start(m.t, func(c *server.Config) {
		c.WebhookConcurrency = m.concurrency
		c.Retention = server.Retention(10 * 365 * 24 * time.Hour)
	})
	m.nodes = []*Server{first}
	for len(m.nodes) < m.nodeCount {
		m.nodes = append(m.nodes, Start(m.t, func(c *server.Config) { *c = first.Config }))
	}
	db, err := first.Config.Connect(m.t.Context())
	Must(m.t, err)
	m.t.Cleanup(func() { Must(m.t, db.Close()) })
	m.db = db
	m.queue, err = jobs.NewQueue(db, first.Clock, slog.New(slog.DiscardHandler))
	Must(m.t, err)
}

func (m *machine) startReceiver(name string) {
	receiver := &modelReceiver{name: name, status: seeded.Pick(m.rand, http.StatusOK, failing, hangs)}
	receiver.url = NewReceiver(m.t).Answer(func(ctx context.Context, w http.ResponseWriter, r Request) {
		a := &arrival{Request: r, receiver: receiver, reply: make(chan int, 1)}
		m.arrivals <- a
		select {
		case status := <-a.reply:
			w.WriteHeader(status)
		case <-ctx.Done():
		}
	}).URL
	m.receivers = append(m.receivers, receiver)
}

func (m *machine) logf(format string, args ...any) {
	m.trace = append(m.trace, fmt.Sprintf(format, args...))
}

// api returns a client for an account, on any node.
func (m *machine) api(account string) API { return seeded.Pick(m.rand, m.nodes...).API.In(account) }

// step runs an operation and checks the invariants, without waiting for the requests that follow from it.
func (m *machine) step(operation func(*machine)) {
	m.takeArrivals()
	m.beforeChange()
	operation(m)
	m.check()
}

// check waits until every answer is recorded, and then checks what must hold at any moment.
func (m *machine) check() {
	m.await(m.compareDeliveries)
	orphans, err := m.queue.Orphans(m.t.Context())
	if Must(m.t, err); !orphans.None() {
		m.t.Fatalf("no job owns this work: %+v", orphans)
	}
	// A job runs for as long as it has a request out.
	if m.count("SELECT count(*) FROM river_job WHERE kind IN ('deliver', 'lane') AND state = 'running'") == 0 {
		if len(m.inFlight()) > 0 {
			m.t.Fatalf("%s is in flight, but no job is running", m.inFlight()[0].delivery)
		}
		m.forgetRequests()
	}
}

// settle lets the engine and the receivers work until nothing is left but what hangs or is not due.
func (m *machine) settle() {
	for {
		m.await(m.unsent)
		if answered := m.answerRound(false); !answered {
			return
		}
	}
}

// quiesce is settle with an end to every hanging request, and to the jobs that might start one.
func (m *machine) quiesce() {
	for {
		m.await(func() string {
			if missing := m.unsent(); missing != "" || len(m.inFlight()) > 0 {
				return missing
			}
			return m.busyJobs()
		})
		if answered := m.answerRound(true); !answered {
			return
		}
	}
}

// await takes arrivals until missing, which names what it waits for, returns "".
func (m *machine) await(missing func() string) {
	for start := time.Now(); ; {
		m.takeArrivals()
		what := missing()
		if what == "" {
			return
		}
		if time.Since(start) > maxWait {
			m.t.Fatalf("gave up waiting for %s", what)
		}
		select {
		case a := <-m.arrivals:
			m.take(a)
		case <-time.After(time.Millisecond + time.Since(start)/10):
		}
	}
}

func (m *machine) unsent() string {
	if due := where(m.deliveries, m.mustSend); len(due) > 0 {
		return fmt.Sprint("the requests of ", due)
	}
	return ""
}

func (m *machine) busyJobs() string {
	soon := m.nodes[0].Store.Now().Add(time.Second)
	if m.count("SELECT count(*) FROM webhooks WHERE lane_job <> 0 AND lane_at < ?", soon) > 0 {
		return "the lanes to close or sleep"
	}
	// River is slow to note that a job has ended, so wait for that only if it matters.
	mayArrive := slices.ContainsFunc(m.deliveries, func(d *modelDelivery) bool { return len(d.maybeSentTo) > 0 })
	if mayArrive && m.count("SELECT count(*) FROM river_job WHERE kind IN ('deliver', 'lane') AND state = 'running'") > 0 {
		return "the jobs to end"
	}
	return ""
}

func (m *machine) count(query string, args ...any) (n int) {
	Must(m.t, m.db.Read.NewRaw(query, args...).Scan(m.t.Context(), &n))
	return n
}

func (m *machine) takeArrivals() {
	for len(m.arrivals) > 0 {
		m.take(<-m.arrivals)
	}
}

// take checks that the model allows a request.
func (m *machine) take(a *arrival) {
	sentAt, err := strconv.ParseInt(a.Header.Get("Webhook-Timestamp"), 10, 64)
	Must(m.t, err)
	if sentAt < m.abortedBefore {
		return
	}
	i := slices.IndexFunc(m.deliveries, func(d *modelDelivery) bool {
		return a.Path == "/"+d.webhook.name && a.Header.Get("Webhook-Id") == d.event.id && a.Text("data.name") == d.event.name
	})
	if i < 0 {
		m.t.Fatalf("%s got a request that is no delivery of the model: %s", a.Path, a.Body)
	}
	m.logf("    %s arrives at %s", m.deliveries[i], a.receiver.name)
	Must(m.t, m.arrive(&modelRequest{delivery: m.deliveries[i], url: a.receiver.url + a.Path, arrival: a}))
}

func (m *machine) inFlight() (requests []*modelRequest) {
	for _, w := range m.webhooks {
		requests = append(requests, w.inFlight...)
	}
	// By delivery, since requests that leave together arrive in any order.
	slices.SortStableFunc(requests, func(a, b *modelRequest) int {
		return slices.Index(m.deliveries, a.delivery) - slices.Index(m.deliveries, b.delivery)
	})
	return requests
}

// answerRound answers one request of each webhook: the order in which two are recorded could decide its health.
func (m *machine) answerRound(evenHanging bool) (answered bool) {
	round := map[*modelWebhook]*modelRequest{}
	for _, r := range slices.Backward(m.inFlight()) {
		if r.receiver.status != hangs || evenHanging || time.Since(r.At) > maxHang {
			round[r.delivery.webhook] = r
		}
	}
	if len(round) == 0 {
		return false
	}
	m.beforeChange()
	for _, r := range round {
		status := r.receiver.status
		if status == hangs {
			status = r.delivery.event.lateStatus
		}
		m.reply(r, status)
	}
	m.check()
	return true
}

func (m *machine) reply(r *modelRequest, status int) {
	m.answer(r, status)
	m.logf("    %s gets %d and is %s", r.delivery, status, r.delivery.state)
	r.reply <- status
}

// compareDeliveries fails unless the stored deliveries are the model's, or names an attempt that is yet to be recorded.
func (m *machine) compareDeliveries() (missing string) {
	var rows []models.Delivery
	Must(m.t, m.db.Read.NewRaw("SELECT id, nonce, state, attempts, cancelled FROM deliveries").Scan(m.t.Context(), &rows))
	if len(rows) != len(m.deliveries) {
		m.t.Fatalf("%d deliveries are stored, want %d", len(rows), len(m.deliveries))
	}
	stored := map[string]models.Delivery{}
	for _, row := range rows {
		stored[row.UID()] = row
	}
	for _, d := range m.deliveries {
		if stored[d.id].Attempts < d.attempts {
			return fmt.Sprintf("attempt %d of %s to be recorded", d.attempts, d)
		}
	}
	for _, d := range m.deliveries {
		if row := stored[d.id]; row.State != d.state || row.Attempts != d.attempts {
			m.t.Fatalf("%s is %s after %d attempts, want %s after %d", d, row.State, row.Attempts, d.state, d.attempts)
		}
		if stored[d.id].Cancelled != d.cancelled {
			m.t.Fatalf("%s has cancelled = %t", d, !d.cancelled)
		}
	}
	return ""
}

// finish heals the receivers and runs out every retry. Then nothing may be left, and the API must agree with the model.
func (m *machine) finish() {
	m.logf("all receivers heal")
	for _, receiver := range m.receivers {
		receiver.status = http.StatusOK
	}
	for len(m.pauses) > 0 {
		m.step((*machine).resume)
	}
	for pending := true; pending; {
		m.step((*machine).passTime)
		m.quiesce()
		pending = slices.ContainsFunc(m.webhooks, func(w *modelWebhook) bool { return w.head() != nil })
	}
	m.step((*machine).passTime) // a lane may still sleep for a retry that was erased or resent
	m.step((*machine).passTime)
	m.quiesce()
	if open := m.count("SELECT count(*) FROM webhooks WHERE lane_job <> 0"); open > 0 {
		m.t.Errorf("%d lanes have a job and nothing to send", open)
	}
	for _, d := range m.deliveries {
		attempts := strconv.Itoa(d.attempts)
		m.api(d.event.account).Get("/deliveries/"+d.id).Has("state", string(d.state), "attempts.#", attempts, "erased", strconv.FormatBool(d.event.erased))
	}
}
