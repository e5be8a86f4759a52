package bench

import (
	"fmt"
	"io"
	"net/http"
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

// The connections that publish single events, and batches.
const publishers, batchPublishers = 64, 8

// load is one run of the driver: it publishes 1 KB events over HTTP and counts what reaches its own
// receiver.
type load struct {
	events, accounts, fanout int
	// rate is events a second, or 0 for as fast as they are accepted.
	rate int
	// prefix starts the accounts' keys, and webhook adds members to each webhook's settings.
	prefix  string
	webhook []string
	// tlsHosts spreads the accounts over so many HTTPS receivers, and delay is how long one takes to answer.
	tlsHosts int
	delay    time.Duration
	// failEvery makes the receiver answer one event in so many with 500.
	failEvery int
	// detailed events have some 35 values, as an order does, where the others are mostly padding.
	detailed bool
	// keyed gives each event an idempotency key, as Svix's SDKs do. svix publishes through that API,
	// by uid, and has each payload sent back, which is the most expensive that an SDK asks for.
	keyed, svix bool
	// batch is the events in a request, or 0 for the route of single events.
	batch int
	// perNode, unless it is 0, gives each node so many connections of its own.
	perNode int
}

type result struct {
	perSecond  float64
	median     time.Duration
	duplicates int64
	// cpu is the CPU time for each delivery of everything but the driver: Sealpost, and the database's server.
	cpu time.Duration
}

var runs atomic.Int64

// run publishes to the nodes in turn, so that each has events of every account.
func (l load) run(b *testing.B, nodes ...*Process) result {
	b.Helper()
	run, stop := l.open(b, nodes...)
	defer stop()
	return run()
}

// open starts the receivers and prepares the accounts, for any number of runs.
func (l load) open(b *testing.B, nodes ...*Process) (run func() result, stop func()) {
	b.Helper()
	s := newSink(l)
	receivers, trust, stop := s.listen(b)
	l.webhook = slices.Concat(l.webhook, trust)
	if l.prefix == "" {
		l.prefix = fmt.Sprintf("run%d-", runs.Add(1))
	}
	l.prepare(nodes[0].API, receivers...)
	return func() result { return l.measure(b, s, nodes) }, stop
}

func (l load) measure(b *testing.B, s *sink, nodes []*Process) result {
	b.Helper()
	s.reset()
	start, before := time.Now(), cpuOfOthers(b)
	sent := l.publish(b, nodes...)
	select {
	case <-s.complete:
	case <-time.After(5 * time.Minute):
		b.Fatalf("only %d of %d deliveries arrived", s.got.Load(), len(s.arrived))
	}
	elapsed, cpu := time.Since(start), cpuOfOthers(b)-before
	latencies := make([]time.Duration, len(s.arrived))
	for i := range latencies {
		latencies[i] = time.Duration(s.arrived[i].Load() - sent[i/l.fanout])
	}
	return result{float64(len(latencies)) / elapsed.Seconds(), median(latencies), s.duplicates.Load(), cpu / time.Duration(len(latencies))}
}

// driverCeiling returns the requests a second that the driver can send straight to its receiver, without Sealpost.
// It shows how fast the machine is at that moment.
func driverCeiling(b *testing.B) float64 {
	b.Helper()
	receivers, _, stop := newSink(busy).listen(b)
	defer stop()
	var direct Process
	direct.URL = receivers[0]
	start := time.Now()
	busy.publish(b, &direct)
	return float64(busy.events) / time.Since(start).Seconds()
}

// prepare creates the accounts and their webhooks, or points those of an earlier run at the receiver.
func (l load) prepare(api API, receivers ...string) {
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
					if url := fmt.Sprintf("%s/%d", receivers[a%len(receivers)], w); w < len(existing) {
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

func (l load) request(i int) (path, body string) {
	if l.batch > 0 {
		var events []string
		for j := i; j < min(i+l.batch, l.events); j++ {
			events = append(events, `{"account":"`+l.prefix+strconv.Itoa(j%l.accounts)+`","type":"certificate.issued","data":`+l.data(j)+`}`)
		}
		return "/api/v1/events/batch", `{"events":[` + strings.Join(events, ",") + `]}`
	}
	account := l.prefix + strconv.Itoa(i%l.accounts)
	if l.svix {
		return "/api/v1/app/uid-" + account + "/msg", `{"eventType":"certificate.issued","payload":` + l.data(i) + `}`
	}
	return "/api/v1/accounts/" + account + "/events", `{"type":"certificate.issued","data":` + l.data(i) + `}`
}

// publish sends every event and returns when each was sent.
func (l load) publish(b *testing.B, nodes ...*Process) []int64 {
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
	connections, step := publishers, max(l.batch, 1)
	if l.batch > 0 {
		connections = batchPublishers
	}
	if l.perNode > 0 {
		connections = l.perNode * len(nodes)
	}
	take := func() int { return int(next.Add(int64(step))) - step }
	for connection := range connections {
		group.Go(func() {
			for i := take(); i < l.events && !b.Failed(); i = take() {
				if l.rate > 0 {
					time.Sleep(time.Until(start.Add(time.Duration(i) * time.Second / time.Duration(l.rate))))
				}
				for j := i; j < min(i+step, l.events); j++ {
					sent[j] = time.Now().UnixNano()
				}
				path, body := l.request(i)
				turn := i / l.accounts
				if l.perNode > 0 {
					turn = connection
				}
				post(nodes[turn%len(nodes)].URL+path, body)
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
