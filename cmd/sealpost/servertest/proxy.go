package servertest

import (
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"sync"
	"testing"
)

// Proxy is an HTTP proxy that wants a password and connects only to loopback.
type Proxy struct {
	// URL has the password in it. Addr is its host and port.
	URL, Addr string

	t        testing.TB
	mu       sync.Mutex
	connects int
	answers  map[string]http.HandlerFunc
}

// NewProxy starts a proxy. Like Squid, it answers 503 for a target that refuses it.
func NewProxy(t testing.TB) *Proxy {
	p := &Proxy{t: t, answers: map[string]http.HandlerFunc{}}
	server := httptest.NewServer(p)
	t.Cleanup(server.Close)
	p.Addr = server.Listener.Addr().String()
	p.URL = "http://user:pass@" + p.Addr
	return p
}

// AnswerFor sets what the proxy does in place of connecting to a host and port.
func (p *Proxy) AnswerFor(target string, answer http.HandlerFunc) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.answers[target] = answer
}

// Connects counts the CONNECT requests so far.
func (p *Proxy) Connects() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.connects
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	p.connects++
	answer := p.answers[r.Host]
	p.mu.Unlock()
	target, err := netip.ParseAddrPort(r.Host)
	switch {
	case r.Header.Get("Proxy-Authorization") != "Basic dXNlcjpwYXNz":
		w.WriteHeader(http.StatusProxyAuthRequired)
	case r.Method != http.MethodConnect || err != nil || !target.Addr().IsLoopback():
		w.WriteHeader(http.StatusForbidden)
	case answer != nil:
		answer(w, r)
	default:
		p.tunnel(w, r.Host)
	}
}

func (p *Proxy) tunnel(w http.ResponseWriter, address string) {
	target, err := new(net.Dialer).DialContext(p.t.Context(), "tcp", address)
	if err != nil {
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	}
	defer target.Close()
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	_, _ = io.WriteString(conn, "HTTP/1.1 200 Connected\r\n\r\n")
	go func() {
		_, _ = io.Copy(conn, target)
		_ = conn.Close()
	}()
	_, _ = io.Copy(target, conn)
}
