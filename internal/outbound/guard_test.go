package outbound

import (
	"net/netip"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// The table is tested as a pure function. Nothing here opens a socket.
func TestAddressTable(t *testing.T) {
	for addresses, want := range map[string]bool{
		"0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 100.127.255.255 127.0.0.1 127.255.255.254 169.254.169.254 172.16.0.1 172.31.255.255": false,
		"192.0.0.1 192.0.2.1 192.168.1.1 198.18.0.1 198.51.100.1 203.0.113.1 224.0.0.1 240.0.0.1 255.255.255.255 168.63.129.16":   false,
		":: ::1 fe80::1 fe80::1%eth0 fc00::1 fd00:ec2::254 fec0::1 ff02::1 100::1 2001:db8::1 2001::1 3fff::1":                    false,
		"::ffff:127.0.0.1 ::ffff:10.0.0.1 ::127.0.0.1 ::ffff:0:7f00:1 64:ff9b::a9fe:a9fe 64:ff9b:1::1 2002:7f00:1::1":             false,
		"1.0.0.1 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0 223.255.255.255":                     true,
		"2600::1 2a00::1 ::ffff:1.0.0.1 64:ff9b::100:1":                                                                           true,
	} {
		for text := range strings.FieldsSeq(addresses) {
			if got := (Guard{}).Permits(netip.MustParseAddr(text)); got != want {
				t.Errorf("Permits(%s) = %t", text, got)
			}
		}
	}
}

func TestAllowOpensOnlyItsNetwork(t *testing.T) {
	guard := Guard{Allow: prefixes("10.1.0.0/16")}
	for text, want := range map[string]bool{"10.1.2.3": true, "::ffff:10.1.2.3": true, "10.2.0.1": false, "127.0.0.1": false, "1.0.0.1": true} {
		if got := guard.Permits(netip.MustParseAddr(text)); got != want {
			t.Errorf("Permits(%s) = %t", text, got)
		}
	}
}

func checkAddress(t rapid.TB, raw []byte) {
	addr, ok := netip.AddrFromSlice(raw)
	if !ok {
		return
	}
	permitted := Guard{}.Permits(addr)
	if plain := addr.Unmap(); permitted && (!plain.IsGlobalUnicast() || plain.IsPrivate()) {
		t.Errorf("%s is permitted, but the standard library knows it as not public", addr)
	}
	if addr.Is4() {
		for _, prefix := range []string{"::ffff:", "64:ff9b::"} {
			if wrapped := netip.MustParseAddr(prefix + addr.String()); (Guard{}).Permits(wrapped) != permitted {
				t.Errorf("%s is judged differently from %s", wrapped, addr)
			}
		}
	}
}

func TestAddressProperties(t *testing.T) {
	first := rapid.OneOf(rapid.Byte(), rapid.SampledFrom([]byte{0, 10, 127, 169, 172, 192, 224, 0x20, 0xfc, 0xfe, 0xff}))
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.SampledFrom([]int{3, 15}).Draw(t, "size")
		checkAddress(t, append([]byte{first.Draw(t, "first")}, rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "rest")...))
	})
}

func FuzzPermits(f *testing.F) {
	for _, seed := range []string{"127.0.0.1", "1.0.0.1", "::ffff:10.0.0.1", "64:ff9b::1", "2600::1"} {
		f.Add(netip.MustParseAddr(seed).AsSlice())
	}
	f.Fuzz(func(t *testing.T, raw []byte) { checkAddress(t, raw) })
}
