package httpx

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// ClientAddress identifies the client for throttling. X-Forwarded-For is read from the right, and only as far as trusted
// proxies wrote it: the client can forge the rest. An IPv6 client is identified by its /64, which usually belongs to one
// subscriber.
func ClientAddress(r *http.Request, proxies []netip.Prefix) string {
	addr, _ := parseHop(r.RemoteAddr)
	forwarded := strings.Join(r.Header.Values("X-Forwarded-For"), ",")
	for _, hop := range slices.Backward(strings.Split(forwarded, ",")) {
		previous, ok := parseHop(hop)
		trusted := slices.ContainsFunc(proxies, func(p netip.Prefix) bool { return p.Contains(addr) })
		if !ok || !trusted {
			break
		}
		addr = previous
	}
	if addr.Is6() {
		return netip.PrefixFrom(addr, 64).Masked().String()
	}
	return addr.String()
}

func parseHop(text string) (netip.Addr, bool) {
	text = strings.TrimSpace(text)
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		text = withPort.Addr().String()
	}
	addr, err := netip.ParseAddr(text)
	return addr.WithZone("").Unmap(), err == nil
}
