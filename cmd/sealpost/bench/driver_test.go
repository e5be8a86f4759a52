package bench

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

const publishers = 64

// load is one run of the driver: it publishes 1 KB events over HTTP and counts what reaches its own
// receiver.
type load struct {
	events, accounts, fanout int
	// rate is events a second, or 0 for as fast as they are accepted.
	rate int
	// prefix starts the accounts' keys, and webhook adds members to each webhook's settings.
	prefix  string
	webhook []string
	// failEvery makes the receiver answer one event in so many with 500.
	failEvery int
	// detailed events have some 35 values, as an order does, where the others are mostly padding.
	detailed bool
	// keyed gives each event an idempotency key, as Svix's SDKs do. svix publishes through that API,
	// by uid, and has each payload sent back, which is the dearest that an SDK asks for.
	keyed, svix bool
}

type result struct {
	perSecond  float64
	median     time.Duration
	duplicates int64
}

var (
	padding = strings.Repeat("x", 900)
	runs    atomic.Int64
)

// sink is the driver's receiver. It keeps only arrival times, so that it costs the machine little.
type sink struct {
	load
	arrived         []atomic.Int64
	got, duplicates atomic.Int64
	complete        chan struct{}
}

func (s *sink) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	_, rest, _ := bytes.Cut(body, []byte(`"seq-`))
	digits, _, _ := bytes.Cut(rest, []byte(`"`))
	event, _ := strconv.Atoi(string(digits))
	webhook, _ := strconv.Atoi(r.URL.Path[1:])
	if s.failEvery > 0 && event%s.failEvery == 0 {
		w.WriteHeader(http.StatusInternalServerError)
	} else {
		w.WriteHeader(http.StatusNoContent)
	}
	if !s.arrived[event*s.fanout+webhook].CompareAndSwap(0, time.Now().UnixNano()) {
		s.duplicates.Add(1)
	} else if s.got.Add(1) == int64(len(s.arrived)) {
		close(s.complete)
	}
}

func (l load) run(b *testing.B, server *Process) result {
	b.Helper()
	s := &sink{load: l, arrived: make([]atomic.Int64, l.events*l.fanout), complete: make(chan struct{})}
	receiver := httptest.NewServer(s)
	defer receiver.Close()
	if l.prefix == "" {
		l.prefix = fmt.Sprintf("run%d-", runs.Add(1))
	}
	l.prepare(server.API, receiver.URL)

	start := time.Now()
	sent := l.publish(b, server)
	select {
	case <-s.complete:
	case <-time.After(5 * time.Minute):
		b.Fatalf("only %d of %d deliveries arrived", s.got.Load(), len(s.arrived))
	}
	elapsed := time.Since(start)
	latencies := make([]time.Duration, len(s.arrived))
	for i := range latencies {
		latencies[i] = time.Duration(s.arrived[i].Load() - sent[i/l.fanout])
	}
	return result{float64(len(latencies)) / elapsed.Seconds(), median(latencies), s.duplicates.Load()}
}

// prepare creates the accounts and their webhooks, or points those of an earlier run at the receiver.
func (l load) prepare(api API, receiver string) {
	var group sync.WaitGroup
	for first := range publishers {
		group.Go(func() {
			for a := first; a < l.accounts; a += publishers {
				account := api.Account(l.prefix + strconv.Itoa(a))
				if l.svix {
					account.Do("PUT", "", `{"uid":"uid-`+l.prefix+strconv.Itoa(a)+`"}`).Want(200)
				}
				existing := account.Get("/webhooks").JSON("data.#.id").Array()
				for w := range l.fanout {
					if url := fmt.Sprintf("%s/%d", receiver, w); w < len(existing) {
						account.Do("PATCH", "/webhooks/"+existing[w].Str, `{"url":"`+url+`"}`).Want(200)
					} else {
						account.Webhook(url, l.webhook...)
					}
				}
			}
		})
	}
	group.Wait()
}

// data is about 1 KB either way.
func (l load) data(i int) string {
	if !l.detailed {
		return fmt.Sprintf(`{"mark":"seq-%d","cert_id":%d,"domain_name":"app.example.com","pad":"%s"}`, i, i, padding)
	}
	const item = `{"sku":"SKU-%d","title":"Certificate plan %d","quantity":%d,"price":%d.90,"tax_rate":"standard","line_id":"li_%016x"}`
	items := make([]string, 4)
	for n := range items {
		items[n] = fmt.Sprintf(item, rand.N(5000), rand.N(50), 1+rand.N(9), rand.N(500), rand.Uint64())
	}
	const order = `{"mark":"seq-%d","order_id":"ord_%016x","domain_name":"www.shop%d.example.com","status":"paid","currency":"EUR",` +
		`"placed_at":%q,"receipt_url":"https://pay.example.net/receipts/%016x","customer":{"id":%d,"email":"buyer%[6]d@example.org",` +
		`"company":"Müller und Söhne %[6]d","address":{"street":"Example Street %d","postcode":"%05d","city":"Example Town","country":"DE"}},` +
		`"note":"Please leave the parcel with the front desk if nobody answers.","items":[%s]}`
	return fmt.Sprintf(order, i, rand.Uint64(), i%50_000, time.Now().Format(time.RFC3339Nano), rand.Uint64(),
		rand.N(100_000), rand.N(200), rand.N(100_000), strings.Join(items, ","))
}

func (l load) request(i int) (path, body string) {
	account := l.prefix + strconv.Itoa(i%l.accounts)
	if l.svix {
		return "/api/v1/app/uid-" + account + "/msg", `{"eventType":"certificate.issued","payload":` + l.data(i) + `}`
	}
	return "/api/v1/accounts/" + account + "/events", `{"type":"certificate.issued","data":` + l.data(i) + `}`
}

// publish sends every event and returns when each was sent.
func (l load) publish(b *testing.B, server *Process) []int64 {
	client := &http.Client{Timeout: 30 * time.Second, Transport: &http.Transport{MaxIdleConnsPerHost: 512}}
	defer client.CloseIdleConnections()
	post := func(url, body string) {
		request, _ := http.NewRequestWithContext(b.Context(), http.MethodPost, url, strings.NewReader(body))
		request.Header.Set("Authorization", "Bearer "+AdminKey)
		request.Header.Set("Content-Type", "application/json")
		if l.keyed {
			request.Header.Set("Idempotency-Key", "auto_"+uuid.NewString())
		}
		response, err := client.Do(request)
		if err != nil {
			b.Error(err)
			return
		}
		defer response.Body.Close()
		if text, _ := io.ReadAll(response.Body); response.StatusCode >= 300 {
			b.Errorf("%s: %d %s", url, response.StatusCode, text)
		}
	}
	sent, start := make([]int64, l.events), time.Now()
	var next atomic.Int64
	var group sync.WaitGroup
	for range publishers {
		group.Go(func() {
			for i := int(next.Add(1)) - 1; i < l.events && !b.Failed(); i = int(next.Add(1)) - 1 {
				if l.rate > 0 {
					time.Sleep(time.Until(start.Add(time.Duration(i) * time.Second / time.Duration(l.rate))))
				}
				sent[i] = time.Now().UnixNano()
				path, body := l.request(i)
				post(server.URL+path, body)
			}
		})
	}
	if group.Wait(); b.Failed() {
		b.FailNow()
	}
	return sent
}

func median[T float64 | time.Duration](values []T) T {
	return slices.Sorted(slices.Values(values))[len(values)/2]
}
