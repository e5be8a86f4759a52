package servertest

import (
	"bytes"
	"net"
	"net/url"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// Relay is a TCP proxy that injects network faults between Sealpost and a server on loopback.
type Relay struct {
	// Addr is where the relay listens.
	Addr string

	mu sync.Mutex
	// changed wakes the connections that are frozen.
	changed          *sync.Cond
	target           string
	dropping, frozen bool
	delay            time.Duration
	trigger          []byte
	cutAtTrigger     bool
	connections      map[*connection]bool
	accepted         int
}

// connection is a client's connection and the matching one to the server.
type connection struct {
	client, server net.Conn
	// blackholed means that no data is forwarded, and that neither end sees the other close.
	blackholed, closed bool
}

// NewRelay starts a relay to a host and port.
func NewRelay(t testing.TB, target string) *Relay {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	Must(t, err)
	r := &Relay{Addr: listener.Addr().String(), target: target, connections: map[*connection]bool{}}
	r.changed = sync.NewCond(&r.mu)
	t.Cleanup(func() {
		_ = listener.Close()
		r.Drop()
	})
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go r.serve(t, client)
		}
	}()
	return r
}

// RelayURL starts a relay to the server of a URL, and returns the URL that leads through it.
func RelayURL(t testing.TB, target string) (*Relay, string) {
	t.Helper()
	u, err := url.Parse(target)
	Must(t, err)
	r := NewRelay(t, u.Host)
	u.Host = r.Addr
	return r, u.String()
}

func (r *Relay) change(fn func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	fn()
	r.changed.Broadcast()
}

// Reset breaks the open connections, as a restart does. New ones work.
func (r *Relay) Reset() { r.change(r.resetAll) }

// Drop breaks the open connections and every new one, until Heal.
func (r *Relay) Drop() {
	r.change(func() {
		r.dropping = true
		r.resetAll()
	})
}

// Freeze holds back all data, also on new connections, until Heal.
func (r *Relay) Freeze() { r.change(func() { r.frozen = true }) }

// Forget discards all further data on the open connections, like a NAT that has dropped their entries. New ones work.
func (r *Relay) Forget() {
	r.change(func() {
		for c := range r.connections {
			c.blackholed = true
		}
	})
}

// ForgetAfter forwards the next data from a client that contains text, and then does Forget on that
// connection. The server does the work, but the client gets no response.
func (r *Relay) ForgetAfter(text string) {
	r.change(func() { r.trigger, r.cutAtTrigger = []byte(text), false })
}

// ForgetAt is like ForgetAfter, but forwards only the data before the text. The server then waits for the rest.
func (r *Relay) ForgetAt(text string) {
	r.change(func() { r.trigger, r.cutAtTrigger = []byte(text), true })
}

// Sprung reports whether ForgetAfter or ForgetAt has been triggered.
func (r *Relay) Sprung() (sprung bool) {
	r.change(func() { sprung = r.trigger == nil })
	return sprung
}

// Delay adds latency in each direction, until Heal.
func (r *Relay) Delay(d time.Duration) { r.change(func() { r.delay = d }) }

// Heal ends Drop, Freeze and Delay.
func (r *Relay) Heal() { r.change(func() { r.dropping, r.frozen, r.delay = false, false, 0 }) }

// Retarget sends new connections to another server, like a DNS change.
func (r *Relay) Retarget(target string) { r.change(func() { r.target = target }) }

// Accepted counts the connections so far, broken ones included.
func (r *Relay) Accepted() (n int) {
	r.change(func() { n = r.accepted })
	return n
}

func (r *Relay) resetAll() {
	for c := range r.connections {
		_ = c.client.(*net.TCPConn).SetLinger(0)
		r.close(c)
	}
}

func (r *Relay) close(c *connection) {
	c.closed = true
	_ = c.client.Close()
	if c.server != nil {
		_ = c.server.Close()
	}
	delete(r.connections, c)
}

func (r *Relay) serve(t testing.TB, client net.Conn) {
	var target string
	r.change(func() { target = r.target })
	c := &connection{client: client}
	server, err := new(net.Dialer).DialContext(t.Context(), "tcp", target)
	open := false
	r.change(func() {
		c.server = server
		r.accepted++
		r.connections[c] = true
		open = err == nil && !r.dropping
		if !open {
			r.close(c)
		}
	})
	if open {
		go r.forward(c, server, client)
		r.forward(c, client, server)
	}
}

func (r *Relay) forward(c *connection, from, to net.Conn) {
	// Several chunks can be in transit at once. Otherwise a delay would also limit the bandwidth.
	inTransit := make(chan chunk, 16)
	defer close(inTransit)
	go r.deliver(c, inTransit, to)
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		data, delay, pass := r.admit(c, buffer[:n], from == c.client)
		if !pass {
			return
		}
		inTransit <- chunk{data: bytes.Clone(data), due: time.Now().Add(delay), last: err != nil}
		if err != nil {
			return
		}
	}
}

// chunk is the result of one read.
type chunk struct {
	data []byte
	due  time.Time
	last bool
}

func (r *Relay) deliver(c *connection, inTransit <-chan chunk, to net.Conn) {
	for p := range inTransit {
		sleepUntil(p.due)
		if _, err := to.Write(p.data); err != nil || p.last {
			r.change(func() { r.close(c) })
		}
	}
}

// sleepUntil is exact, where time.Sleep may take a millisecond longer.
// The exact part is kept short: it holds one of Go's processors, and would delay the other connections.
func sleepUntil(due time.Time) {
	time.Sleep(time.Until(due) - time.Millisecond)
	for left := time.Until(due); left > 0; left = time.Until(due) {
		wait := unix.NsecToTimeval(left.Nanoseconds())
		_, _ = unix.Select(0, nil, nil, nil, &wait) // a signal ends it early
	}
}

// admit blocks while the connection is frozen or blackholed, and returns the data to forward. pass is false once it is closed.
func (r *Relay) admit(c *connection, data []byte, fromClient bool) (admitted []byte, delay time.Duration, pass bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for !c.closed && (r.frozen || c.blackholed) {
		r.changed.Wait()
	}
	if before, _, found := bytes.Cut(data, r.trigger); fromClient && r.trigger != nil && found {
		if r.cutAtTrigger {
			data = before
		}
		r.trigger = nil
		c.blackholed = true
	}
	return data, r.delay, !c.closed
}
