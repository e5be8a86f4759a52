package outbound

import (
	"context"
	"errors"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/sealpost/sealpost/internal/ownfailure"
)

// This file is the one place that decides whose fault a failed request is.
//
// Sealpost's own trouble is retried without end, and an owner chooses the name, its DNS servers,
// the address and all that happens behind it. So a failure counts as our own only on evidence in
// which the owner has no say. Where the error could come from either side, a check that involves no
// receiver settles it.

const (
	// checkTime is how long the proxy or the resolver has to show that it is running.
	checkTime = 3 * time.Second
	// watchGap is how long a request waits before the proxy is checked, and the least time between such checks.
	watchGap = time.Second
)

// blame returns the failure as it is, or as Sealpost's own.
func (c *Client) blame(ctx context.Context, failure *Error, err error, call *call) *Error {
	cause, evidence := c.ownCause(ctx, failure.Failure, err, call)
	if cause == "" {
		return failure
	}
	own := &Error{Failure: Connection, Cause: OwnTrouble, Message: cause.Problem(), Own: cause, Detail: evidence}
	if cause == ownfailure.Resolver {
		own.Failure = DNS
	}
	if cause == ownfailure.Proxy {
		own.Message = "proxy error: " + own.Message
	}
	return own
}

// ownCause returns the cause with the error that shows it, or "" for a failure of the receiver's.
func (c *Client) ownCause(ctx context.Context, class Failure, err error, call *call) (ownfailure.Cause, error) {
	refusal, refused := errors.AsType[proxyRefusal](err)
	switch {
	case outOfFiles(err):
		return ownfailure.Files, err
	case outOfPorts(ctx, err):
		return ownfailure.Ports, err
	case refused && refusal.status == http.StatusProxyAuthRequired:
		return ownfailure.Proxy, err
	case refused && refusal.status != http.StatusServiceUnavailable: // Squid says that of a target, and a load balancer of the proxy
		return "", nil
	case is[proxyDialError](err) && time.Now().Before(call.deadline): // or the owner's DNS servers may have used up the time
		return ownfailure.Proxy, err
	case nameIsUnknown(err): // as the C library also says when it cannot open a file
		return c.check(ctx, ownfailure.Files, checkFiles)
	case call.resolving.Load():
		if cause, evidence := c.check(ctx, ownfailure.Network, c.checkNetwork); cause != "" {
			return cause, evidence // a resolver on this machine goes on answering without a network
		}
		return c.check(ctx, ownfailure.Resolver, c.checkResolver)
	case c.config.Proxy != nil && (class == Timeout || class == Connection):
		if down := c.proxyDown.Load(); down != nil && down.explains(call) {
			return ownfailure.Proxy, down.err
		}
		return c.check(ctx, ownfailure.Proxy, c.checkProxy)
	case errors.Is(err, syscall.ENETUNREACH), errors.Is(err, syscall.ENETDOWN), errors.Is(err, syscall.EADDRNOTAVAIL):
		return c.check(ctx, ownfailure.Network, c.checkNetwork)
	}
	return "", nil
}

// check returns the cause if its check fails. Requests that fail together share one check.
func (c *Client) check(ctx context.Context, cause ownfailure.Cause, run func(context.Context) error) (ownfailure.Cause, error) {
	_, err, _ := c.checks.Do(string(cause), func() (any, error) {
		ctx, cancel := context.WithTimeout(ctx, checkTime)
		defer cancel()
		return nil, run(ctx)
	})
	switch {
	case err == nil:
		return "", nil
	case outOfFiles(err):
		return ownfailure.Files, err
	}
	return cause, err
}

// outage is a check that failed.
type outage struct {
	at  time.Time
	err error
}

// explains reports whether the outage accounts for a call that got no answer. Silence is no excuse
// for one that had its tunnel: a proxy also goes silent when hanging receivers have filled it.
func (o *outage) explains(call *call) bool {
	silent := errors.Is(o.err, context.DeadlineExceeded)
	return o.at.After(call.start) && (!silent || !call.connected.Load())
}

// watchProxy checks the proxy while a request is slow, until stop is called. By the time that the
// request gives up, a proxy that has lost it may well be back.
func (c *Client) watchProxy(ctx context.Context) (stop func() bool) {
	return time.AfterFunc(watchGap, func() {
		if !c.watching.CompareAndSwap(false, true) {
			return
		}
		defer time.AfterFunc(watchGap, func() { c.watching.Store(false) })
		if cause, err := c.check(ctx, ownfailure.Proxy, c.checkProxy); cause == ownfailure.Proxy {
			c.proxyDown.Store(&outage{time.Now(), err})
		}
	}).Stop
}

// outOfFiles reports whether the system would not give out another socket.
func outOfFiles(err error) bool {
	lookUp, _ := errors.AsType[*net.DNSError](err)
	return slices.ContainsFunc([]syscall.Errno{syscall.EMFILE, syscall.ENFILE, syscall.ENOBUFS, syscall.ENOMEM}, func(code syscall.Errno) bool {
		// A DNSError keeps only the text of its cause.
		return errors.Is(err, code) || lookUp != nil && strings.HasSuffix(lookUp.Err, code.Error())
	})
}

func checkFiles(context.Context) error {
	file, err := os.Open(os.DevNull)
	if err == nil {
		return file.Close()
	}
	if outOfFiles(err) {
		return err
	}
	return nil
}

// outOfPorts reports whether a dial found no free local port. The same error comes from an IPv6
// address on a machine without IPv6, which an owner can arrange; but then there is no route either.
func outOfPorts(ctx context.Context, err error) bool {
	dial, ok := errors.AsType[*net.OpError](err)
	if !ok || dial.Addr == nil || !errors.Is(err, syscall.EADDRNOTAVAIL) && !errors.Is(err, syscall.EADDRINUSE) {
		return false
	}
	return findRoute(ctx, dial.Addr.String()) == nil
}

// findRoute asks the kernel for a route and a source address. Connecting a UDP socket sends nothing.
func findRoute(ctx context.Context, address string) error {
	conn, err := new(net.Dialer).DialContext(ctx, "udp", address)
	if err != nil {
		return err
	}
	return conn.Close()
}

// checkNetwork fails when the route to the last address that was reached has gone too.
func (c *Client) checkNetwork(ctx context.Context) error {
	reached := c.lastReached.Load()
	if reached == nil {
		return nil
	}
	return findRoute(ctx, reached.String())
}

func nameIsUnknown(err error) bool {
	lookUp, ok := errors.AsType[*net.DNSError](err)
	return ok && lookUp.IsNotFound
}

// checkResolver asks for the root's name servers, and takes any answer. A resolver that says
// SERVFAIL may be one that knows only an intranet's names, where that is the receiver's failure.
func (c *Client) checkResolver(ctx context.Context) error {
	_, err := c.config.Resolver.LookupNS(ctx, ".")
	lookUp, ok := errors.AsType[*net.DNSError](err)
	if !ok || lookUp.IsNotFound {
		return nil
	}
	// Package net does not export these errors, which stand for an answer without records.
	if slices.Contains([]string{"server misbehaving", "lame referral"}, lookUp.Err) {
		return nil
	}
	return err
}
