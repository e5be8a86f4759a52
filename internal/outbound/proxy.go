package outbound

import (
	"bufio"
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
)

// maxProxyAnswer bounds the status line and headers of the proxy's own answers.
const maxProxyAnswer = 32 << 10

// proxyDialError means that no connection to the proxy came about. No receiver has had a part in it.
type proxyDialError struct{ cause error }

func (e proxyDialError) Error() string { return "connect to the proxy: " + e.cause.Error() }
func (e proxyDialError) Unwrap() error { return e.cause }

// proxyRefusal is an answer to CONNECT that opens no tunnel.
type proxyRefusal struct {
	target netip.AddrPort
	status int
}

func (e proxyRefusal) Error() string {
	return fmt.Sprintf("proxy error: CONNECT %s was answered with %d", e.target, e.status)
}

// tunnel asks the proxy for a connection to an address that the guard has passed.
func (c *Client) tunnel(ctx context.Context, target netip.AddrPort) (net.Conn, error) {
	conn, status, err := c.askProxy(ctx, connectTo(target.String()))
	if err != nil {
		return nil, err
	}
	if status/100 != 2 {
		_ = conn.Close()
		return nil, proxyRefusal{target, status}
	}
	return conn, nil
}

func connectTo(address string) *http.Request {
	return &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: address}, Host: address}
}

// checkProxy asks the proxy a question that concerns no receiver. Most proxies refuse it, which
// shows that they are running just as well.
func (c *Client) checkProxy(ctx context.Context) error {
	conn, status, err := c.askProxy(ctx, &http.Request{Method: http.MethodOptions, URL: &url.URL{Opaque: "*"}, Host: c.config.Proxy.Host})
	if err != nil && ctx.Err() == nil && !is[proxyDialError](err) {
		// It has hung up, as one may that knows only CONNECT. Its own address is no receiver's either.
		conn, status, err = c.askProxy(ctx, connectTo(c.config.Proxy.Host))
	}
	if err != nil {
		return err
	}
	_ = conn.Close()
	if status == http.StatusServiceUnavailable { // as from a load balancer with no proxy behind it
		return fmt.Errorf("the proxy answers %d whatever it is asked", status)
	}
	return nil
}

// askProxy sends a request on a new connection to the proxy, and reads the head of the answer.
func (c *Client) askProxy(ctx context.Context, request *http.Request) (_ net.Conn, status int, _ error) {
	proxy := c.config.Proxy
	request.Header = http.Header{}
	if proxy.User != nil {
		password, _ := proxy.User.Password()
		request.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(proxy.User.Username()+":"+password)))
	}
	conn, err := c.dialProxy(ctx)
	if err != nil {
		return nil, 0, proxyDialError{err}
	}
	keepOpen := context.AfterFunc(ctx, func() { _ = conn.Close() })
	status, err = exchange(conn, request)
	if !keepOpen() {
		return nil, 0, fmt.Errorf("the proxy did not answer: %w", ctx.Err())
	}
	if err != nil {
		_ = conn.Close()
		return nil, 0, err
	}
	return conn, status, nil
}

// dialProxy connects to whichever of the proxy's own addresses answers first.
func (c *Client) dialProxy(ctx context.Context) (net.Conn, error) {
	port, err := net.DefaultResolver.LookupPort(ctx, "tcp", c.config.Proxy.Port())
	if err != nil {
		return nil, err
	}
	found, err := c.config.Resolver.LookupNetIP(ctx, "ip", c.config.Proxy.Hostname())
	if err != nil {
		return nil, err
	}
	targets := make([]netip.AddrPort, len(found))
	for i, addr := range found {
		targets[i] = netip.AddrPortFrom(addr.Unmap(), uint16(port))
	}
	return firstToConnect(ctx, alternateFamilies(targets), c.connect)
}

func exchange(conn net.Conn, request *http.Request) (status int, _ error) {
	if err := request.Write(conn); err != nil {
		return 0, err
	}
	answer, err := http.ReadResponse(bufio.NewReader(io.LimitReader(conn, maxProxyAnswer)), request) //nolint:bodyclose // the body is the tunnel
	if err != nil {
		return 0, err
	}
	return answer.StatusCode, nil
}
