package outbound

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sealpost/sealpost/internal/ownfailure"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// dropPackets makes an address ignore connection attempts, by filling a listener's queue.
func dropPackets(t *testing.T, address netip.AddrPort) {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	t.Cleanup(func() { _ = unix.Close(socket) })
	must(t, unix.Bind(socket, &unix.SockaddrInet4{Addr: address.Addr().As4(), Port: int(address.Port())}))
	must(t, unix.Listen(socket, 0))
	for range 10 {
		conn, err := (&net.Dialer{Timeout: 200 * time.Millisecond}).DialContext(t.Context(), "tcp", address.String())
		if err != nil {
			return
		}
		t.Cleanup(func() { _ = conn.Close() })
	}
	t.Fatal("the listener's queue did not fill")
}

// connectOnLoopback is a proxy that takes as long to connect as its target does.
func connectOnLoopback(w http.ResponseWriter, r *http.Request) {
	target, err := new(net.Dialer).DialContext(r.Context(), "tcp", r.Host)
	if err != nil {
		w.WriteHeader(http.StatusBadGateway)
		return
	}
	defer target.Close()
	conn, _, _ := http.NewResponseController(w).Hijack()
	defer conn.Close()
	_, _ = io.WriteString(conn, "HTTP/1.1 200 Connected\r\n\r\n")
	go func() { _, _ = io.Copy(conn, target) }()
	_, _ = io.Copy(target, conn)
}

func TestDeadAddressesDoNotHideALiveOne(t *testing.T) {
	server, _ := countingServer(t)
	port := netip.MustParseAddrPort(server.Listener.Addr().String()).Port()
	for _, dead := range []string{"127.0.0.2", "127.0.0.3"} {
		dropPackets(t, netip.AddrPortFrom(netip.MustParseAddr(dead), port))
	}
	resolver := nameServer{addresses: []string{"127.0.0.2", "127.0.0.3", "127.0.0.1"}}.start(t)
	proxy := httptest.NewServer(http.HandlerFunc(connectOnLoopback))
	defer proxy.Close()

	for name, proxyURL := range map[string]*url.URL{"directly": nil, "through the proxy": {Host: proxy.Listener.Addr().String()}} {
		client := New(Config{Guard: loopback, Resolver: resolver, Proxy: proxyURL})
		// Shares of the time would give each dead address two seconds at least.
		response, err := client.Post(t.Context(), Request{URL: fmt.Sprintf("http://receiver.test.:%d/", port), Header: http.Header{}, Timeout: 4 * time.Second})
		if err != nil || response.Status != http.StatusOK {
			t.Errorf("%s: %v, %v", name, response, err)
		}
		client.Close()
	}
}

// inOwnNetwork runs the test again in a network of its own, which has only loopback. It returns
// true there, and false in the process that has waited for that run.
func inOwnNetwork(t *testing.T) bool {
	if os.Getenv("TEST_IN_OWN_NETWORK") != "" {
		return true
	}
	again := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	again.Env = append(os.Environ(), "TEST_IN_OWN_NETWORK=1")
	again.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET}
	output, err := again.CombinedOutput()
	if errors.Is(err, unix.EPERM) && os.Getenv("CI") == "" {
		t.Skip("a network namespace needs root")
	}
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return false
}

// setLoopback gives the loopback interface its address, or takes that away with the routes to it.
func setLoopback(t *testing.T, address [4]byte) {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	must(t, err)
	defer unix.Close(socket)
	request, err := unix.NewIfreq("lo")
	must(t, err)
	request.SetUint16(unix.IFF_UP | unix.IFF_LOOPBACK)
	must(t, unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, request))
	must(t, request.SetInet4Addr(address[:]))
	must(t, unix.IoctlIfreq(socket, unix.SIOCSIFADDR, request))
}

func TestPortsAndRoutes(t *testing.T) {
	if !inOwnNetwork(t) {
		return
	}
	_ = os.WriteFile("/proc/sys/net/ipv6/conf/all/disable_ipv6", []byte("1"), 0) // absent from a kernel without IPv6
	setLoopback(t, [4]byte{127, 0, 0, 1})
	server, _ := countingServer(t)
	client := New(Config{Guard: loopback})
	expect := func(what, url string, want ownfailure.Cause) {
		t.Helper()
		client.Close()
		if _, err := client.Post(t.Context(), Request{URL: url, Header: http.Header{}, Timeout: 5 * time.Second}); err == nil || err.Own != want {
			t.Errorf("%s: got %+v, want the cause %q", what, err, want)
		}
	}
	if _, err := client.Post(t.Context(), Request{URL: server.URL, Header: http.Header{}, Timeout: 5 * time.Second}); err != nil {
		t.Fatal(err)
	}
	expect("an IPv6 address on a machine without IPv6", "http://[::1]:9/", "")

	must(t, os.WriteFile("/proc/sys/net/ipv4/ip_local_port_range", []byte("20000 20003"), 0))
	for range 4 {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", server.Listener.Addr().String())
		must(t, err)
		defer conn.Close()
	}
	expect("no free port", server.URL, ownfailure.Ports)

	must(t, os.WriteFile("/proc/sys/net/ipv4/ip_local_port_range", []byte("20000 30000"), 0))
	setLoopback(t, [4]byte{})
	expect("the route has gone", server.URL, ownfailure.Network)
}
