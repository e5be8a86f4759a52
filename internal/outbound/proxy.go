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

// maxProxyResponse limits the status line and headers of the proxy's own responses.
const maxProxyResponse = 32 << 10

// proxyDialError means that connecting to the proxy failed, which no receiver can cause.
type proxyDialError struct{ cause error }

func (e proxyDialError) Error() string { return "connect to the proxy: " + e.cause.Error() }
func (e proxyDialError) Unwrap() error { return e.cause }

// connectRejectedError is a response to CONNECT other than 2xx.
type connectRejectedError struct {
	target netip.AddrPort
	status int
}

func (e connectRejectedError) Error() string {
	return fmt.Sprintf("proxy error: CONNECT %s was answered with %d", e.target, e.status)
}

// tunnel opens a connection through the proxy. The guard must have permitted the target.
func (c *Client) tunnel(ctx context.Context, target netip.AddrPort) (net.Conn, error) {
	conn, status, err := c.askProxy(ctx, connectTo(target.String()))
	if err != nil {
		return nil, err
	}
	if status/100 != 2 {
		_ = conn.Close()
		return nil, connectRejectedError{target, status}
	}
	return conn, nil
}

func connectTo(address string) *http.Request {
	return &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: address}, Host: address}
}

// checkProxy sends the proxy a request that involves no receiver. Most proxies reject it, which still shows that they are
// up.
func (c *Client) checkProxy(ctx context.Context) error {
	conn, status, err := c.askProxy(ctx, &http.Request{Method: http.MethodOptions, URL: &url.URL{Opaque: "*"}, Host: c.config.Proxy.Host})
	if err != nil && ctx.Err() == nil && !is[proxyDialError](err) {
		// A proxy that supports only CONNECT may close the connection. Try CONNECT to the proxy's own address.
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

// askProxy sends a request on a new connection to the proxy, and reads the response's headers.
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
	response, err := http.ReadResponse(bufio.NewReader(io.LimitReader(conn, maxProxyResponse)), request) //nolint:bodyclose // the body is the tunnel
	if err != nil {
		return 0, err
	}
	return response.StatusCode, nil
}
