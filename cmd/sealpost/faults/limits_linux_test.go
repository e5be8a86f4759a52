package faults_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/placeholder"
)

// A limit on file size makes writes fail as a full disk does, and needs no mount.
func TestFullDisk(t *testing.T) {
	Slow(t)
	t.Parallel()
	p := Serve(t, SQLiteStorage(t))
	var normal unix.Rlimit
	CheckOutageRecovery(t, p, func() func() {
		Must(t, unix.Prlimit(p.PID, unix.RLIMIT_FSIZE, nil, &normal))
		Must(t, unix.Prlimit(p.PID, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 64 << 10, Max: normal.Max}, nil)) // room for the log alone
		return func() { Must(t, unix.Prlimit(p.PID, unix.RLIMIT_FSIZE, &normal, nil)) }
	})
}

func TestNoFileDescriptorsUsesNoAttempt(t *testing.T) {
	t.Parallel()
	p := Serve(t, NewStorage(t))
	api := p.API.Account("acme")
	warm := NewReceiver(t)
	api.Webhook(warm.URL, `"event_types":["test.event"]`)
	api.PublishMany(100) // opens the connections to the API and the database that the rest needs
	api.Drain()
	receiver, trust := NewHTTP2Receiver(t)
	api.Webhook(strings.Replace(warm.URL, "127.0.0.1", "localhost", 1), `"event_types":["a"]`, `"retry_schedule":[]`, `"disable_after":1`)
	api.Webhook(receiver.URL, trust, `"event_types":["a"]`, `"retry_schedule":[]`, `"disable_after":1`)

	var normal unix.Rlimit
	Must(t, unix.Prlimit(p.PID, unix.RLIMIT_NOFILE, nil, &normal))
	Must(t, unix.Prlimit(p.PID, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 3, Max: normal.Max}, nil))
	AwaitPublishing(t, api)
	p.Await("cause=file_descriptors")
	Settle() // raising the limit between the other delivery's failed lookup and the check of its cause would make it a DNS error
	Must(t, unix.Prlimit(p.PID, unix.RLIMIT_NOFILE, &normal, nil))

	api.Drain()
	api.Get("/deliveries?type=a").Has("data.#.state", `["succeeded","succeeded"]`, "data.#.attempt_count", "[1,1]")
	p.API.Get("/metrics").Lacks(`sealpost_own_failures_total{cause="file_descriptors"} 0`)
}

func TestOwnPauseIsNotTakenForTheReceiversSilence(t *testing.T) {
	Slow(t)
	t.Parallel()
	p := Serve(t, NewStorage(t))
	api := p.API.Account("acme")
	receiver, trust := NewHTTP2Receiver(t)
	api.Webhook(receiver.URL, trust, `"ordered":true`, `"timeout_seconds":30`)
	api.Publish("a", "{}")
	api.Drain() // the next request finds a kept connection
	release := make(chan struct{})
	receiver.Answer(Hang(release))
	api.Publish("a", "{}")
	receiver.Await(2)

	p.Signal(syscall.SIGSTOP)
	time.Sleep(5 * time.Second)
	p.Signal(syscall.SIGCONT)
	Settle()
	close(release)
	api.Drain()
	receiver.Exactly(2)
}

// Without their limits, these templates would make 200 MiB of each event for each webhook.
func TestFiltersAndTemplatesUnderAMemoryCap(t *testing.T) {
	Slow(t)
	t.Parallel()
	const memoryCap = 512 << 20
	p := Serve(t, NewStorage(t))
	Must(t, unix.Prlimit(p.PID, unix.RLIMIT_DATA, &unix.Rlimit{Cur: memoryCap, Max: memoryCap}, nil))
	var received atomic.Int64
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		n, _ := io.Copy(io.Discard, r.Body)
		received.Add(n)
	}))
	defer receiver.Close()
	api := p.API.Account("acme")
	for i := range 30 {
		api.Webhook(receiver.URL, CostlyFilter(i))
		api.Webhook(receiver.URL, CostlyTemplate(2))
		api.Webhook(receiver.URL, CostlyTemplate(placeholder.MaxPlaceholders))
	}
	for range 3 {
		api.Publish("a", CostlyData())
	}
	for _, overLimit := range []string{
		`"filter":{"data":{"a":{"$in":[` + strings.Repeat("1,", 400_000) + "1]}}}",
		`"filter":` + strings.Repeat(`{"$not":`, 60) + "{}" + strings.Repeat("}", 60),
		`"template":"` + strings.Repeat("{{data}}", 100_000) + `"`,
		`"template":` + strings.Repeat("[", 400_000) + strings.Repeat("]", 400_000),
	} {
		api.Post("/webhooks/preview", "{"+overLimit+"}").Want(422)
	}
	Within(t, 4*Patience, "the deliveries, which take much CPU time", func() bool {
		return api.Get("/deliveries?state=pending&limit=1").Text("data.#") == "0"
	})
	api.Get("/deliveries?limit=250&state=succeeded").Has("data.#", "90")
	api.Get("/deliveries?limit=250&state=skipped").Has("data.#", "90")
	if received.Load() < 90*(placeholder.MaxRendered-4096) {
		t.Errorf("the bodies were not at the limit: %d bytes in all", received.Load())
	}
}
