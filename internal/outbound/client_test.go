package outbound

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func post(config Config, url string) (Response, *Error) {
	client := New(config)
	defer client.Close()
	return client.Post(context.Background(), Request{URL: url, Header: http.Header{}, Timeout: 10 * time.Second})
}

func countingServer(t *testing.T) (*httptest.Server, *atomic.Int32) {
	var connections atomic.Int32
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			connections.Add(1)
		}
	}
	server.Start()
	t.Cleanup(server.Close)
	return server, &connections
}

func TestGuardJudgesTheResolvedAddress(t *testing.T) {
	server, connections := countingServer(t)
	for _, host := range []string{"127.0.0.1", "localhost", "[::ffff:127.0.0.1]"} {
		if _, err := post(Config{}, strings.Replace(server.URL, "127.0.0.1", host, 1)); err == nil || err.Failure != Blocked {
			t.Errorf("%s: got %v, want a blocked address", host, err)
		}
	}
	if connections.Load() != 0 {
		t.Error("a blocked address was connected to")
	}
	if response, err := post(Config{Guard: Guard{Allow: prefixes("127.0.0.0/8")}}, server.URL); err != nil || response.Status != http.StatusOK {
		t.Errorf("an allowed network: %v, %v", response, err)
	}
}

func TestFailedLookUpIsDNS(t *testing.T) {
	offline := &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) { return nil, errors.New("no server") }}
	if _, err := post(Config{Resolver: offline}, "http://receiver.test/"); err == nil || err.Failure != DNS {
		t.Errorf("got %v, want a DNS error", err)
	}
}

func TestRetryAfter(t *testing.T) {
	now := time.Date(2026, 3, 4, 9, 0, 0, 0, time.UTC)
	for value, want := range map[string]time.Duration{
		"120": 2 * time.Minute, " 7 ": 7 * time.Second, "Wed, 04 Mar 2026 10:00:00 GMT": time.Hour, "Tue, 03 Mar 2026 10:00:00 GMT": 0,
		"999999": 24 * time.Hour, "99999999999999999999": 24 * time.Hour, "Fri, 04 Mar 2033 10:00:00 GMT": 24 * time.Hour, "-5": 0, "soon": 0, "": 0,
	} {
		header := http.Header{"Retry-After": {value}}
		if got := (Response{Status: 429, Header: header}).RetryAfter(now); got != want {
			t.Errorf("%q: %s, want %s", value, got, want)
		}
		if got := (Response{Status: 500, Header: header}).RetryAfter(now); got != 0 {
			t.Errorf("%q on a 500: %s", value, got)
		}
	}
}
