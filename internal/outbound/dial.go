package outbound

import (
	"bufio"
	"context"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"syscall"
	"time"
)

// maxDial matches the longest timeout a webhook may have. net/http lets a dial outlive the request
// that started it, so it needs a bound of its own.
const maxDial = 30 * time.Second

func (c *Client) dial(ctx context.Context, network, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	if strings.HasSuffix(host, ".invalid") { // RFC 6761: never resolves, so do not ask
		return nil, &net.DNSError{Name: host, IsNotFound: true}
	}
	ctx, cancel := context.WithTimeout(ctx, maxDial)
	defer cancel()
	if c.config.Proxy != nil {
		return c.dialThroughProxy(ctx, host, port)
	}
	// Control sees the address that the socket is about to use, which leaves DNS no second answer.
	dialer := net.Dialer{Resolver: c.config.Resolver, Control: func(_, resolved string, _ syscall.RawConn) error {
		target, err := netip.ParseAddrPort(resolved)
		if err != nil {
			return err
		}
		return c.config.Guard.check(target.Addr())
	}}
	return dialer.DialContext(ctx, network, address)
}

// dialThroughProxy resolves and checks the target here, then asks the proxy for that very address.
func (c *Client) dialThroughProxy(ctx context.Context, host, port string) (net.Conn, error) {
	addrs, err := c.config.Resolver.LookupNetIP(ctx, "ip", host)
	for _, addr := range addrs {
		if err = c.config.Guard.check(addr); err != nil {
			continue
		}
		var conn net.Conn
		if conn, err = tunnel(ctx, c.config.Proxy, net.JoinHostPort(addr.Unmap().String(), port)); err == nil {
			return conn, nil
		}
		err = proxyError{err}
	}
	return nil, err
}

type proxyError struct{ cause error }

func (e proxyError) Error() string { return "proxy error: " + e.cause.Error() }

func tunnel(ctx context.Context, proxy *url.URL, target string) (_ net.Conn, err error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", proxy.Host)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = conn.Close()
		}
	}()
	deadline, _ := ctx.Deadline()
	if err := conn.SetDeadline(deadline); err != nil {
		return nil, err
	}
	connect := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: target}, Host: target, Header: http.Header{}}
	if proxy.User != nil {
		password, _ := proxy.User.Password()
		connect.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(proxy.User.Username()+":"+password)))
	}
	if err := connect.Write(conn); err != nil {
		return nil, err
	}
	answer, err := http.ReadResponse(bufio.NewReader(conn), connect) //nolint:bodyclose // the body is the tunnel
	if err != nil {
		return nil, err
	}
	if answer.StatusCode/100 != 2 {
		return nil, fmt.Errorf("CONNECT %s was answered with %d", target, answer.StatusCode)
	}
	return conn, conn.SetDeadline(time.Time{})
}
