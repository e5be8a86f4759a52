package systemtest

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// Traffic publishes numbered events until it is stopped, and remembers which got a 202.
type Traffic struct {
	mu       sync.Mutex
	accepted map[string]string // id by number
	next     atomic.Int64
}

func (tr *Traffic) Count() int {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return len(tr.accepted)
}

// Snapshot returns the events that have been accepted so far.
func (tr *Traffic) Snapshot() *Traffic {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return &Traffic{accepted: maps.Clone(tr.accepted)}
}

// Start publishes to each account from a few goroutines. Rejections and broken connections are expected.
func (tr *Traffic) Start(t testing.TB, accounts ...API) (stop func()) {
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	var group sync.WaitGroup
	for i := range 6 {
		group.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
				n := fmt.Sprint(tr.next.Add(1))
				r, err := accounts[i%len(accounts)].Try("POST", "/events", `{"type":"test.event","data":{"n":`+n+`}}`)
				if err == nil && r.Status != 202 && r.Status != 503 {
					t.Errorf("publish: %d %s", r.Status, r.Body)
				}
				if err == nil && r.Status == 202 {
					tr.mu.Lock()
					if tr.accepted == nil {
						tr.accepted = map[string]string{}
					}
					tr.accepted[n] = r.Text("id")
					tr.mu.Unlock()
				}
			}
		})
	}
	return func() {
		cancel()
		group.Wait()
	}
}

// AwaitMore waits until n more events have been accepted.
func (tr *Traffic) AwaitMore(t testing.TB, n int) {
	t.Helper()
	goal := tr.Count() + n
	Eventually(t, "more events to be accepted", func() bool { return tr.Count() >= goal })
}

// AwaitArrival waits for every accepted event, checks that each kept its id, and returns the number of duplicates.
func (tr *Traffic) AwaitArrival(t *testing.T, receiver *Receiver) (repeats int) {
	t.Helper()
	missing, seen, read := maps.Clone(tr.accepted), map[string]string{}, 0
	Eventually(t, "every accepted event", func() bool {
		for _, r := range receiver.Requests()[read:] {
			n, id := r.Text("data.n"), r.Header.Get("webhook-id")
			if known := cmp.Or(tr.accepted[n], seen[n], id); known != id {
				t.Errorf("event %s arrived as %s and was known as %s", n, id, known)
			}
			if seen[n] != "" {
				repeats++
			}
			read, seen[n] = read+1, id
			delete(missing, n)
		}
		return len(missing) == 0
	})
	return repeats
}

func RandomDelay(ctx context.Context, _ http.ResponseWriter, _ Request) {
	select {
	case <-time.After(rand.N(30 * time.Millisecond)):
	case <-ctx.Done():
	}
}

// BatchAndLaneAccounts gives one account batches and the other a lane, both to the receiver.
func BatchAndLaneAccounts(p *Process, receiver *Receiver) []API {
	if p.API.In("lane").Do("GET", "", "").Status == 404 {
		p.API.Account("batch").Webhook(receiver.URL)
		p.API.Account("lane").Webhook(receiver.URL, `"rate_limit":5000`)
	}
	return []API{p.API.In("batch"), p.API.In("lane")}
}
