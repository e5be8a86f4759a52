package httpx

import (
	"net/http"
	"net/netip"
	"testing"
)

func TestClientAddress(t *testing.T) {
	proxies := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	for _, c := range []struct{ peer, forwarded, want string }{
		{"192.0.2.1:1", "198.51.100.9", "192.0.2.1"},
		{"10.0.0.1:1", "", "10.0.0.1"},
		{"10.0.0.1:1", "198.51.100.9", "198.51.100.9"},
		{"10.0.0.1:1", "203.0.113.7, 198.51.100.9:4711, 10.0.0.2", "198.51.100.9"},
		{"10.0.0.1:1", "junk", "10.0.0.1"},
		{"[::ffff:10.0.0.1]:1", "2001:db8:1:2:3:4:5:6", "2001:db8:1:2::/64"},
	} {
		r := &http.Request{RemoteAddr: c.peer, Header: http.Header{"X-Forwarded-For": {c.forwarded}}}
		if got := ClientAddress(r, proxies); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}
