package outbound

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	// maxTimeout is the longest timeout that a webhook may have. It bounds handshakes and pings, which belong to no
	// request.
	maxTimeout = 30 * time.Second
	// fallbackDelay is how long one address is tried before the next is tried in parallel (Happy Eyeballs, RFC 8305).
	fallbackDelay = 250 * time.Millisecond
	// maxAddresses bounds the sockets that one request can hold.
	maxAddresses = 8
)

// dial resolves the name once and connects to exactly the addresses that the guard permitted, which prevents DNS rebinding.
func (c *Client) dial(ctx context.Context, _, address string) (net.Conn, error) {
	// net/http gives the dial the request's values, but not its deadline.
	ctx, cancel := context.WithDeadline(ctx, callOf(ctx).deadline)
	defer cancel()
	targets, err := c.resolve(ctx, address)
	if err != nil {
		return nil, err
	}
	connect := c.connect
	if c.config.Proxy != nil {
		connect = c.tunnel
	}
	conn, err := firstToConnect(ctx, targets, connect)
	if err != nil {
		return nil, err
	}
	return &countedConn{Conn: conn}, nil
}

// resolve returns the permitted addresses of a host and port, in the order to try them.
func (c *Client) resolve(ctx context.Context, address string) ([]netip.AddrPort, error) {
	host, portText, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return nil, err
	}
	if strings.HasSuffix(strings.ToLower(strings.TrimSuffix(host, ".")), ".invalid") { // RFC 6761: never resolves, so do not ask
		return nil, &net.DNSError{Name: host, IsNotFound: true}
	}
	callOf(ctx).resolving.Store(true)
	found, err := c.config.Resolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	callOf(ctx).resolving.Store(false)

	var targets []netip.AddrPort
	for _, addr := range found {
		if c.config.Guard.Permits(addr) {
			targets = append(targets, netip.AddrPortFrom(addr.Unmap(), uint16(port)))
		}
	}
	if len(targets) == 0 {
		return nil, blockedError{found[0].Unmap()}
	}
	return alternateFamilies(targets)[:min(len(targets), maxAddresses)], nil
}

// alternateFamilies interleaves IPv6 and IPv4 addresses, since a whole family may be unreachable.
func alternateFamilies(targets []netip.AddrPort) []netip.AddrPort {
	var preferred, other, mixed []netip.AddrPort
	for _, target := range targets {
		if target.Addr().Is4() == targets[0].Addr().Is4() {
			preferred = append(preferred, target)
		} else {
			other = append(other, target)
		}
	}
	shared := min(len(preferred), len(other))
	for i := range shared {
		mixed = append(mixed, preferred[i], other[i])
	}
	return slices.Concat(mixed, preferred[shared:], other[shared:])
}

func (c *Client) connect(ctx context.Context, target netip.AddrPort) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", target.String())
	if err != nil {
		return nil, err
	}
	// Prefer a public address: the route to the local network survives the loss of the uplink, so it proves less.
	public := Guard{}.Permits
	if last := c.lastReached.Load(); last == nil || public(target.Addr()) || !public(last.Addr()) {
		c.lastReached.Store(&target)
	}
	return conn, nil
}

type dialResult struct {
	conn net.Conn
	err  error
}

// firstToConnect dials the targets in order and returns the first connection. Each dial starts when the previous one fails
// or after fallbackDelay. net.Dialer would give an unresponsive address half of the whole timeout.
func firstToConnect(ctx context.Context, targets []netip.AddrPort, connect func(context.Context, netip.AddrPort) (net.Conn, error)) (net.Conn, error) {
	if len(targets) == 1 {
		return connect(ctx, targets[0])
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	results := make(chan dialResult, len(targets))
	var failures []error
	for started := 0; len(failures) < len(targets); {
		var next <-chan time.Time
		if started < len(targets) {
			go func(target netip.AddrPort) {
				conn, err := connect(ctx, target)
				results <- dialResult{conn, err}
			}(targets[started])
			started++
			next = time.After(fallbackDelay)
		}
		select {
		case <-next:
		case result := <-results:
			if result.err == nil {
				go closeLosers(results, started-len(failures)-1)
				return result.conn, nil
			}
			failures = append(failures, result.err)
		}
	}
	return nil, mostRelevantError(failures)
}

func closeLosers(results <-chan dialResult, count int) {
	for range count {
		if result := <-results; result.err == nil {
			_ = result.conn.Close()
		}
	}
}

// mostRelevantError picks the error to report when every address failed. Running out of file descriptors comes first, since
// that address might have worked. An address family that this machine lacks comes last.
func mostRelevantError(failures []error) error {
	if i := slices.IndexFunc(failures, outOfFiles); i >= 0 {
		return failures[i]
	}
	routed := slices.IndexFunc(failures, func(err error) bool {
		return !errors.Is(err, syscall.ENETUNREACH) && !errors.Is(err, syscall.EADDRNOTAVAIL) && !errors.Is(err, syscall.EAFNOSUPPORT)
	})
	return failures[max(routed, 0)]
}
