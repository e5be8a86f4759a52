package servertest

import (
	"net"
	"testing"
)

// FreePort returns a loopback port for a program that cannot choose its own. An established connection to the port
// stops the kernel from assigning it elsewhere, and the program can still bind it with SO_REUSEADDR.
func FreePort(t testing.TB) int {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	Must(t, err)
	defer listener.Close()
	client, err := new(net.Dialer).DialContext(t.Context(), "tcp", listener.Addr().String())
	Must(t, err)
	t.Cleanup(func() { _ = client.Close() })
	server, err := listener.Accept()
	Must(t, err)
	t.Cleanup(func() { _ = server.Close() })
	return listener.Addr().(*net.TCPAddr).Port
}

// DeadPort returns a loopback port that refuses connections. It is the local port of an established
// connection, so the kernel does not assign it to another test's server.
func DeadPort(t testing.TB) int {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", listener.Addr().String())
	Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn.LocalAddr().(*net.TCPAddr).Port
}
