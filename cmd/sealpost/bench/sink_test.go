package bench

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
)

// sink is the driver's receiver. It keeps only arrival times, so that it costs the machine little.
type sink struct {
	load
	arrived         []atomic.Int64
	got, duplicates atomic.Int64
	complete        chan struct{}
}

func newSink(l load) *sink {
	return &sink{load: l, arrived: make([]atomic.Int64, l.events*l.fanout), complete: make(chan struct{}, 1)}
}

// reset forgets the arrivals.
func (s *sink) reset() {
	s.got.Store(0)
	for i := range s.arrived {
		s.arrived[i].Store(0)
	}
}

func (s *sink) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	_, rest, _ := bytes.Cut(body, []byte(`"seq-`))
	digits, _, _ := bytes.Cut(rest, []byte(`"`))
	event, _ := strconv.Atoi(string(digits))
	webhook, _ := strconv.Atoi(r.URL.Path[1:])
	time.Sleep(s.delay)
	if s.failEvery > 0 && event%s.failEvery == 0 {
		w.WriteHeader(http.StatusInternalServerError)
	} else {
		w.WriteHeader(http.StatusNoContent)
	}
	if !s.arrived[event*s.fanout+webhook].CompareAndSwap(0, time.Now().UnixNano()) {
		s.duplicates.Add(1)
	} else if s.got.Add(1) == int64(len(s.arrived)) {
		s.complete <- struct{}{}
	}
}

// listen returns the sink's URLs, and the members that a webhook needs to trust them.
func (s *sink) listen(b *testing.B) (urls, trust []string, stop func()) {
	var servers []*httptest.Server
	if s.tlsHosts == 0 {
		servers = append(servers, httptest.NewServer(s))
	} else {
		root := certtest.Root()
		trust = []string{fmt.Sprintf(`"ca_cert":%q`, root.PEM)}
		for i := range s.tlsHosts {
			servers = append(servers, s.listenWithTLS(b, root, fmt.Sprintf("127.0.%d.%d", 1+i/250, 1+i%250)))
		}
	}
	for _, server := range servers {
		urls = append(urls, server.URL)
	}
	return urls, trust, func() {
		for _, server := range servers {
			server.Close()
		}
	}
}

// listenWithTLS gives each host an address and a certificate of its own, so that they share no connection and no session.
func (s *sink) listenWithTLS(b *testing.B, root certtest.Cert, address string) *httptest.Server {
	listener, err := new(net.ListenConfig).Listen(b.Context(), "tcp", address+":0")
	Must(b, err)
	server := &httptest.Server{Listener: listener, Config: &http.Server{Handler: s, ReadHeaderTimeout: Patience}, TLS: root.Valid(address).Server()}
	server.StartTLS()
	return server
}
