package outbound

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/sealpost/sealpost/internal/ownfailure"
	"github.com/sealpost/sealpost/internal/timetext"
)

// Failure is the class of a failed attempt. The values are part of the API.
type Failure string

// The classes of failure. Redirect and Status are responses that the format does not count as success.
const (
	DNS        Failure = "dns"
	Refused    Failure = "refused"
	TLS        Failure = "tls"
	Timeout    Failure = "timeout"
	Blocked    Failure = "blocked"
	Connection Failure = "connection"
	Redirect   Failure = "redirect"
	Status     Failure = "status"
	// Token is any failure to get an OAuth 2 token.
	Token Failure = "oauth2"
)

// Cause narrows a failure to one that has its own remedy.
type Cause string

// The causes of a TLS failure.
const (
	CertExpired   Cause = "certificate_expired"
	CertMismatch  Cause = "certificate_mismatch"
	CertUntrusted Cause = "certificate_untrusted"
)

// OwnFailure is the Cause of a failure that is Sealpost's own. It is recorded as an attempt only for a test delivery.
const OwnFailure Cause = "own_trouble"

// Error describes a request that got no response.
type Error struct {
	Failure Failure
	Cause   Cause
	// Message is for the webhook's owner.
	Message string

	// Own is set when the fault is Sealpost's own. Detail is then the error behind it, for the operator.
	Own    ownfailure.Cause
	Detail error
}

func (e *Error) Error() string { return e.Message }

func is[T error](err error) bool {
	_, ok := errors.AsType[T](err)
	return ok
}

func classify(err error, timeout time.Duration) *Error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err // the wrapper repeats the URL, whose query may hold a token
	}
	if blocked, ok := errors.AsType[blockedError](err); ok {
		return &Error{Failure: Blocked, Message: blocked.Error()}
	}
	timedOut := &Error{Failure: Timeout, Message: fmt.Sprintf("timeout: no answer within %s", timeout)}
	if is[proxyDialError](err) { // assignFault overrides this if the deadline has not passed
		return timedOut
	}
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		message := "DNS error: the look-up of " + dns.Name + " failed"
		if dns.IsNotFound {
			message = "DNS error: no such host " + dns.Name
		}
		return &Error{Failure: DNS, Message: message}
	}
	netErr, _ := errors.AsType[net.Error](err)
	opErr, _ := errors.AsType[*net.OpError](err)
	switch {
	case is[connectRejectedError](err):
		return &Error{Failure: Connection, Message: err.Error()}
	case errors.Is(err, context.DeadlineExceeded), netErr != nil && netErr.Timeout():
		return timedOut
	case errors.Is(err, syscall.ECONNREFUSED):
		return &Error{Failure: Refused, Message: "connection refused"}
	case is[*tls.CertificateVerificationError](err), is[tls.RecordHeaderError](err), errors.Is(err, http.ErrSchemeMismatch),
		opErr != nil && (opErr.Op == "remote error" || opErr.Op == "local error"): // how crypto/tls reports an alert
		return &Error{Failure: TLS, Cause: tlsCause(err), Message: "TLS error: " + strings.TrimPrefix(err.Error(), "tls: ")}
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, syscall.ECONNRESET):
		return &Error{Failure: Connection, Message: "the connection was closed before an answer came"}
	}
	return &Error{Failure: Connection, Message: "connection error: " + err.Error()}
}

func tlsCause(err error) Cause {
	switch invalid, ok := errors.AsType[x509.CertificateInvalidError](err); {
	case ok && invalid.Reason == x509.Expired:
		return CertExpired
	case is[x509.HostnameError](err):
		return CertMismatch
	case is[x509.UnknownAuthorityError](err):
		return CertUntrusted
	}
	return ""
}

// RetryAfter returns the wait that a 429 or 503 asks for, at most a day. It is 0 for any other
// status and for a value that is neither seconds nor a date.
func (r Response) RetryAfter(now time.Time) time.Duration {
	const limit = 24 * time.Hour
	if r.Status != http.StatusTooManyRequests && r.Status != http.StatusServiceUnavailable {
		return 0
	}
	value := strings.TrimSpace(r.Header.Get("Retry-After"))
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, limit)
	}
	at, err := http.ParseTime(value)
	if err != nil {
		at, err = timetext.Parse(value)
	}
	if err != nil {
		return 0
	}
	return min(max(at.Sub(now), 0), limit)
}
