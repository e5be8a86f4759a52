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

// This file decides whether a failed request is the receiver's fault or Sealpost's own.
//
// Sealpost's own failures are retried forever, and a webhook's owner controls the host name, its DNS servers and the
// receiver. So a failure counts as Sealpost's own only on evidence that the owner cannot influence. If an error could come
// from either side, a health check that involves no receiver decides.

const (
	// checkTimeout bounds a health check of the proxy or the resolver.
	checkTimeout = 3 * time.Second
	// proxyCheckInterval is how long a request runs before the proxy is checked, and the minimum time between checks.
	proxyCheckInterval = time.Second
	// maxOutageGap is how long after a failed check the proxy may still have been down. It covers the wait between a stall's tries.
	maxOutageGap = time.Minute
)

// assignFault returns the failure unchanged if it is the receiver's, and otherwise an Error with Own set.
func (c *Client) assignFault(ctx context.Context, failure *Error, err error, call *call) *Error {
	cause, evidence := c.ownCause(ctx, failure.Failure, err, call)
	if cause == "" {
		return failure
	}
	own := &Error{Failure: Connection, Cause: OwnFailure, Message: cause.Problem(), Own: cause, Detail: evidence}
	if cause == ownfailure.Resolver {
		own.Failure = DNS
	}
	if cause == ownfailure.Proxy {
		own.Message = "proxy error: " + own.Message
	}
	return own
}

// ownCause returns the cause and the error that is evidence for it, or "" if the failure is the receiver's.
func (c *Client) ownCause(ctx context.Context, class Failure, err error, call *call) (ownfailure.Cause, error) {
	rejection, rejected := errors.AsType[connectRejectedError](err)
	lookUp, _ := errors.AsType[*net.DNSError](err)
	switch {
	case outOfFiles(err):
		return ownfailure.Files, err
	case outOfPorts(ctx, err):
		return ownfailure.Ports, err
	case rejected && rejection.status == http.StatusProxyAuthRequired:
		return ownfailure.Proxy, err
	case rejected && rejection.status != http.StatusServiceUnavailable: // a 503 is ambiguous: Squid sends it for an unreachable target, a load balancer for a missing proxy
		return "", nil
	case is[proxyDialError](err) && time.Now().Before(call.deadline): // after the deadline, the owner's slow DNS servers may be the cause
		return ownfailure.Proxy, err
	case lookUp != nil && lookUp.IsNotFound: // the C library also reports this when it cannot open a file
		return c.check(ctx, ownfailure.Files, checkFiles)
	case call.resolving.Load():
		if cause, evidence := c.check(ctx, ownfailure.Network, c.checkNetwork); cause != "" {
			return cause, evidence // a local resolver still responds when the network is down
		}
		return c.check(ctx, ownfailure.Resolver, c.checkResolver)
	case c.config.Proxy != nil && (class == Timeout || class == Connection):
		if err := c.proxyDown.Load().explain(call); err != nil {
			return ownfailure.Proxy, err
		}
		if cause, evidence := c.recordProxyCheck(ctx); cause != "" {
			return cause, evidence
		}
		if err := c.proxyDown.Load().explain(call); err != nil { // it has only just come back
			return ownfailure.Proxy, err
		}
	case errors.Is(err, syscall.ENETUNREACH), errors.Is(err, syscall.ENETDOWN), errors.Is(err, syscall.EADDRNOTAVAIL):
		return c.check(ctx, ownfailure.Network, c.checkNetwork)
	}
	return "", nil
}

// check runs a health check, and returns the cause if it fails. Concurrent callers share one run.
func (c *Client) check(ctx context.Context, cause ownfailure.Cause, run func(context.Context) error) (ownfailure.Cause, error) {
	_, err, _ := c.checks.Do(string(cause), func() (any, error) {
		ctx, cancel := context.WithTimeout(ctx, checkTimeout)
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

// outage records a failed health check of the proxy, and when the next one passed.
type outage struct {
	at, endedAt time.Time
	err         error
}

// explain returns the outage's error if it accounts for a call that got no response. A check that only timed out does not
// explain a call that had its tunnel: hanging receivers can also saturate a proxy.
func (o *outage) explain(call *call) error {
	if o == nil {
		return nil
	}
	silent, connected := errors.Is(o.err, context.DeadlineExceeded), call.connected.Load()
	if o.at.After(call.start) && (!silent || !connected) || o.endedAt.After(call.start) && !connected {
		return o.err
	}
	return nil
}

// recordProxyCheck checks the proxy, and notes an outage or its end.
func (c *Client) recordProxyCheck(ctx context.Context) (ownfailure.Cause, error) {
	cause, err := c.check(ctx, ownfailure.Proxy, c.checkProxy)
	switch last := c.proxyDown.Load(); {
	case cause == ownfailure.Proxy:
		c.proxyDown.Store(&outage{at: time.Now(), err: err})
	case cause == "" && last != nil && last.endedAt.IsZero() && time.Since(last.at) < maxOutageGap:
		c.proxyDown.CompareAndSwap(last, &outage{at: last.at, endedAt: time.Now(), err: last.err})
	}
	return cause, err
}

// watchProxy checks the proxy if the request is slow, unless stop is called first. Checking only after the request times
// out would miss a proxy that has restarted in the meantime.
func (c *Client) watchProxy(ctx context.Context) (stop func() bool) {
	return time.AfterFunc(proxyCheckInterval, func() {
		if !c.watching.CompareAndSwap(false, true) {
			return
		}
		defer time.AfterFunc(proxyCheckInterval, func() { c.watching.Store(false) })
		_, _ = c.recordProxyCheck(ctx)
	}).Stop
}

// outOfFiles reports whether the system ran out of file descriptors or socket memory.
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

// outOfPorts reports whether a dial found no free local port. Dialling IPv6 on a machine without IPv6 gives the same error,
// and an owner can cause that. In that case there is no route either, which tells the two apart.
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

// checkNetwork fails if there is no longer a route to the last address that was reached.
func (c *Client) checkNetwork(ctx context.Context) error {
	reached := c.lastReached.Load()
	if reached == nil {
		return nil
	}
	return findRoute(ctx, reached.String())
}

// checkResolver queries the root's NS records and accepts any response, even SERVFAIL: the resolver may know only intranet
// names, in which case the failed look-up is the receiver's fault.
func (c *Client) checkResolver(ctx context.Context) error {
	_, err := c.config.Resolver.LookupNS(ctx, ".")
	lookUp, ok := errors.AsType[*net.DNSError](err)
	// Package net does not export these two errors. They mean a response without records.
	if !ok || lookUp.IsNotFound || lookUp.Err == "server misbehaving" || lookUp.Err == "lame referral" {
		return nil
	}
	return err
}
