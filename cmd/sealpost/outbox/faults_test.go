package outbox_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/seeded"
)

const (
	faults = 1000
	// missed is the name of a fault that waited for a statement in vain.
	missed = "missed"
)

var accounts = []string{"a", "b", "c"}

// TestRuleEachCommittedRowIsOneEvent runs one node on SQLite, or three on PostgreSQL. Each of its faults hits a node while
// the platform is inserting, rolling back, and committing out of order.
func TestRuleEachCommittedRowIsOneEvent(t *testing.T) {
	Slow(t)
	onBoth(t, func(t *testing.T, p Platform) {
		seeded.Run(t, 1, func(t *testing.T, r *rand.Rand) {
			db := p.Connect(t)
			db.Do("DROP TABLE IF EXISTS sealpost_outbox")
			nodes := startNodes(t, p.CreateOutbox(t))
			for _, account := range accounts {
				nodes[0].API.Account(account).Webhook("https://receiver.invalid", `"enabled":false`)
			}
			w := &workload{rows: map[int64]*row{}}
			stop := w.start(t, p, r)
			counts := map[string]int{}
			for n := 0; n-counts[missed] < faults; n++ {
				counts[injectFault(r, nodes)]++
				if counts[missed] > faults/10 {
					t.Fatalf("too many faults have missed their statement: %v", counts)
				}
				time.Sleep(time.Duration(r.IntN(30)) * time.Millisecond)
			}
			stop()
			Eventually(t, "an empty outbox", func() bool { return db.Count("SELECT count(*) FROM sealpost_outbox WHERE error IS NULL") == 0 })
			if got := db.Count("SELECT count(*) FROM sealpost_outbox"); got != int(w.bad.Load()) {
				t.Errorf("%d rows have an error, want the %d bad ones", got, w.bad.Load())
			}
			events := 0
			for _, account := range accounts {
				events += w.check(t, nodes[0].API.In(account), account)
			}
			t.Logf("%d events from %d rows, after %v", events, len(w.rows), counts)
		})
	})
}

// node is a server that reaches both databases through relays of its own.
type node struct {
	*Process
	t       *testing.T
	command Command
	// toStore is nil on SQLite.
	toOutbox, toStore *Relay
}

func startNodes(t *testing.T, p Platform) (nodes []*node) {
	if p.MySQL() {
		p.URL += "?ssl-mode=DISABLED" // so that a relay can see the statements
	}
	storage, count := NewStorage(t), 1
	if OnPostgres() {
		storage, count = SharedStorage(t, storage.Database), 3
	}
	for range count {
		n, own := &node{t: t}, storage
		var outbox string
		n.toOutbox, outbox = RelayURL(t, p.URL)
		if OnPostgres() {
			n.toStore, own.Database = RelayURL(t, storage.Database)
		}
		n.command = WithShortTimeouts(ServeCommand(own, "--outbox", outbox))
		n.Process = n.command.Start(t).Listening()
		nodes = append(nodes, n)
	}
	return nodes
}

// link is a node's connection to one of the databases, with the statement that makes the relay's work durable there.
type link struct {
	name, statement string
	of              func(*node) *Relay
}

var links = []link{
	{"outbox", "DELETE", func(n *node) *Relay { return n.toOutbox }},
	{"store", "COMMIT", func(n *node) *Relay { return n.toStore }},
}

// catch arms every node, and returns the first that sends the statement. If none does for a while, it returns nil.
func (l link) catch(nodes []*node, arm func(*Relay, string)) *node {
	for _, n := range nodes {
		arm(l.of(n), l.statement)
	}
	caught := -1
	for start := time.Now(); caught < 0 && time.Since(start) < time.Second; time.Sleep(time.Millisecond) {
		caught = slices.IndexFunc(nodes, func(n *node) bool { return l.of(n).Sprung() })
	}
	for i, n := range nodes {
		sprung := l.of(n).Sprung()
		if l.of(n).ForgetAt("no statement has this text"); sprung && i != caught {
			l.of(n).Reset()
		}
	}
	if caught < 0 {
		return nil
	}
	return nodes[caught]
}

// injectFault returns the fault's name, once it is over.
func injectFault(r *rand.Rand, nodes []*node) string {
	n, l := seeded.Pick(r, nodes...), links[0]
	if n.toStore != nil {
		l = seeded.Pick(r, links...)
	}
	length := time.Duration(r.IntN(60)) * time.Millisecond
	switch r.IntN(10) {
	case 0:
		n.restart()
		return "kill -9"
	case 1:
		if n = l.catch(nodes, seeded.Pick(r, (*Relay).ForgetAt, (*Relay).ForgetAfter)); n == nil {
			return missed
		}
		n.restart()
		return "kill -9 at a " + l.statement
	case 2:
		n.Signal(syscall.SIGSTOP)
		time.Sleep(3 * length)
		n.Signal(syscall.SIGCONT)
		return "freeze"
	case 3:
		l.of(n).Drop()
		time.Sleep(length)
		l.of(n).Heal()
		return "outage of the " + l.name
	case 4, 5, 6, 7:
		l.of(n).Reset()
		return "reset at the " + l.name
	case 8:
		return l.lose(nodes, "answer to a ", (*Relay).ForgetAfter)
	}
	return l.lose(nodes, "", (*Relay).ForgetAt)
}

func (l link) lose(nodes []*node, what string, arm func(*Relay, string)) string {
	n := l.catch(nodes, arm)
	if n == nil {
		return missed
	}
	l.of(n).Reset()
	return "lost " + what + l.statement
}

func (n *node) restart() {
	n.Kill()
	n.toOutbox.Reset()
	if n.toStore != nil {
		n.toStore.Reset()
	}
	n.Process = n.command.Start(n.t).Listening()
}

// row is a valid row that the platform has inserted. The times are ticks of the workload's clock, and committedAt is 0
// after a rollback.
type row struct {
	account                 string
	insertedAt, committedAt int64
}

type workload struct {
	clock, bad atomic.Int64

	mu sync.Mutex
	// rows are by their insertedAt, which is also the member n of their data.
	rows map[int64]*row
}

func (w *workload) start(t *testing.T, p Platform, r *rand.Rand) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var writers sync.WaitGroup
	for _, openFor := range []int{1, 1, 20, 400} { // the slower ones commit out of the order of their ids
		db, own := p.Connect(t), rand.New(rand.NewPCG(r.Uint64(), 0))
		writers.Go(func() {
			for ctx.Err() == nil {
				if err := w.transact(db, own, openFor); err != nil {
					t.Error(err)
					return
				}
				time.Sleep(time.Duration(own.IntN(40)) * time.Millisecond)
			}
		})
	}
	stop = func() {
		cancel()
		writers.Wait()
	}
	t.Cleanup(stop)
	return stop
}

func (w *workload) transact(db PlatformConn, r *rand.Rand, openFor int) error {
	statements, bad := "BEGIN;", int64(0)
	var rows []*row
	for range 1 + r.IntN(3) {
		if r.IntN(50) == 0 {
			statements += InsertRow("account", seeded.Pick(r, accounts...), "type", "no data")
			bad++
		}
		next := &row{account: seeded.Pick(r, accounts...), insertedAt: w.clock.Add(1)}
		statements += InsertRow("account", next.account, "type", "a", "data", fmt.Sprintf(`{"n":%d}`, next.insertedAt))
		rows = append(rows, next)
	}
	if err := db.Try(statements); err != nil {
		return err
	}
	time.Sleep(time.Duration(r.IntN(openFor)) * time.Millisecond)
	end := seeded.Pick(r, "COMMIT", "COMMIT", "COMMIT", "ROLLBACK")
	err := db.Try(end)
	endedAt := w.clock.Add(1)
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, inserted := range rows {
		if w.rows[inserted.insertedAt] = inserted; end == "COMMIT" {
			inserted.committedAt = endedAt
		}
	}
	if end == "COMMIT" {
		w.bad.Add(bad)
	}
	return err
}

// check compares an account's events with its rows, and returns their number.
func (w *workload) check(t *testing.T, api API, account string) int {
	var numbers []int64
	for cursor := "null"; cursor != ""; {
		var page Response
		Eventually(t, "the node to reconnect", func() bool {
			page = api.Do("GET", "/events?limit=250&cursor="+cursor, "")
			return page.Status == 200
		})
		for _, e := range page.JSON("data").Array() {
			if numbers = append(numbers, e.Get("data.n").Int()); e.Get("deliveries").Int() != 1 {
				t.Fatalf("want one delivery: %s", e.Raw)
			}
		}
		cursor = page.Text("next_cursor")
	}
	seen := map[int64]bool{}
	var latest int64
	for _, n := range slices.Backward(numbers) {
		switch inserted := w.rows[n]; {
		case inserted == nil || inserted.account != account || inserted.committedAt == 0:
			t.Fatalf("row %d was never committed for %s, and is an event", n, account)
		case seen[n]:
			t.Fatalf("row %d is two events", n)
		case inserted.committedAt < latest:
			t.Fatalf("row %d was committed before row %d was inserted, and comes after it", n, latest)
		}
		seen[n], latest = true, max(latest, n)
	}
	for n, inserted := range w.rows {
		if inserted.account == account && inserted.committedAt != 0 && !seen[n] {
			t.Fatalf("row %d is lost", n)
		}
	}
	return len(numbers)
}
