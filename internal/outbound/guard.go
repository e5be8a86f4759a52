package outbound

import (
	"fmt"
	"net/netip"
	"slices"
)

// Guard decides which addresses a delivery may reach: public unicast, and the networks in Allow.
type Guard struct{ Allow []netip.Prefix }

// reserved lists the special-purpose ranges that are not globally reachable, or that tunnel to other addresses.
var reserved = prefixes(
	"0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12",
	"192.0.0.0/24", "192.0.2.0/24", "192.88.99.0/24", "192.168.0.0/16", "198.18.0.0/15",
	"198.51.100.0/24", "203.0.113.0/24", "224.0.0.0/4", "240.0.0.0/4",
	"168.63.129.16/32", // Azure's host agent, which has a public address
	"2001::/23", "2001:db8::/32", "2002::/16", "3fff::/20",
)

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")
)

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

func within(list []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(list, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// Permits reports whether addr may be dialled. IPv4 wrapped in IPv6 is judged as the IPv4 address.
func (g Guard) Permits(addr netip.Addr) bool {
	addr = addr.WithZone("").Unmap()
	if within(g.Allow, addr) {
		return true
	}
	if nat64.Contains(addr) {
		addr = netip.AddrFrom4([4]byte(addr.AsSlice()[12:]))
	}
	return (addr.Is4() || globalIPv6.Contains(addr)) && !within(reserved, addr)
}

type blockedError struct{ addr netip.Addr }

func (e blockedError) Error() string {
	return fmt.Sprintf("blocked address: %s is not public", e.addr)
}
