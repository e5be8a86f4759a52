package jobs_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/http2"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
)

// firstStream is the id of a connection's first request.
const firstStream = 1

// workers is an HTTP/2 receiver with a worker for each connection. The first worker has one thread:
// while its script runs for a request, it answers no pings. The others are ordinary.
type workers struct {
	url string
	// trust is the webhook field that makes Sealpost trust it.
	trust string
	// byOthers counts the requests that reached the other workers.
	byOthers atomic.Int32
}

func startWorkers(t *testing.T, script func(conn *http2.Framer, stream uint32), othersTake time.Duration) *workers {
	t.Helper()
	root := certtest.Root()
	w := &workers{trust: fmt.Sprintf(`"ca_cert":%q`, root.PEM)}
	ordinary := http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		w.byOthers.Add(1)
		time.Sleep(othersTake)
	})
	var connections atomic.Int32
	serve := func(_ *http.Server, conn *tls.Conn, _ http.Handler) {
		if connections.Add(1) == 1 {
			runScript(conn, script)
			return
		}
		new(http2.Server).ServeConn(conn, &http2.ServeConnOpts{Handler: ordinary}) //nolint:staticcheck // http.Server cannot take over a single connection
	}
	server := httptest.NewUnstartedServer(nil)
	server.EnableHTTP2 = true
	server.TLS = root.Valid("127.0.0.1").Server()
	server.Config.TLSNextProto = map[string]func(*http.Server, *tls.Conn, http.Handler){http2.NextProtoTLS: serve}
	server.StartTLS()
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	w.url = server.URL
	return w
}

func runScript(conn io.ReadWriter, script func(conn *http2.Framer, stream uint32)) {
	_, _ = io.CopyN(io.Discard, conn, int64(len(http2.ClientPreface)))
	framer := http2.NewFramer(conn, conn)
	_ = framer.WriteSettings()
	for {
		frame, err := framer.ReadFrame()
		if err != nil {
			return
		}
		switch frame := frame.(type) {
		case *http2.PingFrame:
			_ = framer.WritePing(true, frame.Data)
		case *http2.DataFrame:
			if frame.StreamEnded() {
				script(framer, frame.StreamID)
			}
		}
	}
}

func acknowledge(conn *http2.Framer, stream uint32) {
	const status200 = 0x88 // in HPACK
	_ = conn.WriteHeaders(http2.HeadersFrameParam{StreamID: stream, BlockFragment: []byte{status200}, EndStream: true, EndHeaders: true})
}

func TestRepeatDoesNotCutOffAnotherRequestOnItsConnection(t *testing.T) {
	Slow(t)
	_, api, _ := setUp(t)
	var busy atomic.Bool
	release := make(chan struct{})
	receiver := startWorkers(t, func(conn *http2.Framer, stream uint32) {
		busy.Store(true)
		select {
		case <-release:
		case <-t.Context().Done():
		}
		acknowledge(conn, stream)
	}, 0)
	api.Webhook(receiver.url, receiver.trust, noRetries, `"timeout_seconds":30`)
	first := api.Delivery(api.Publish("test.event", "{}"))
	Eventually(t, "the first worker to be busy", busy.Load)

	api.Await(api.Delivery(api.Publish("test.event", "{}")), "state", "succeeded")
	close(release)
	api.Drain()
	api.Get(first).Has("state", "succeeded", "attempts.#", "1")
}

// nginx turns a request away like this at a reload, and net/http then moves it by itself.
func TestSlowRequestThatWasMovedIsSentOnce(t *testing.T) {
	Slow(t)
	_, api, _ := setUp(t)
	receiver := startWorkers(t, func(conn *http2.Framer, stream uint32) {
		if stream == firstStream {
			acknowledge(conn, stream)
			return
		}
		_ = conn.WriteGoAway(firstStream, http2.ErrCodeNo, nil)
	}, 6*time.Second)
	api.Webhook(receiver.url, receiver.trust, noRetries, `"timeout_seconds":30`, `"ordered":true`)
	api.Publish("test.event", "{}")
	wantFirstAttemptSucceeds(api)
	if got := receiver.byOthers.Load(); got != 1 {
		t.Errorf("the receiver got the request %d times", got)
	}
}

func TestResponseToARepeatCountsAfterTheFirstConnectionRecovers(t *testing.T) {
	Slow(t)
	_, api, _ := setUp(t)
	receiver := startWorkers(t, func(conn *http2.Framer, stream uint32) {
		if stream == firstStream {
			acknowledge(conn, stream)
			return
		}
		time.Sleep(8 * time.Second) // and then it answers pings, but never the request
	}, 5*time.Second)
	api.Webhook(receiver.url, receiver.trust, noRetries, `"timeout_seconds":20`, `"ordered":true`)
	api.Publish("test.event", "{}")
	wantFirstAttemptSucceeds(api)
}
