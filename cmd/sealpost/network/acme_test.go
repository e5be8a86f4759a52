package network_test

import (
	"crypto/x509"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// startLoopbackDNS answers every question for an IPv4 address with 127.0.0.1.
func startLoopbackDNS(t *testing.T) string {
	t.Helper()
	conn, err := new(net.ListenConfig).ListenPacket(t.Context(), "udp", "127.0.0.1:0")
	Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	go func() {
		packet := make([]byte, 1500)
		for n, from, err := conn.ReadFrom(packet); err == nil; n, from, err = conn.ReadFrom(packet) {
			var m dnsmessage.Message
			if m.Unpack(packet[:n]) != nil || len(m.Questions) != 1 {
				continue
			}
			m.Response = true
			if q := m.Questions[0]; q.Type == dnsmessage.TypeA {
				m.Answers = []dnsmessage.Resource{{Header: dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class}, Body: &dnsmessage.AResource{A: [4]byte{127, 0, 0, 1}}}}
			}
			response, _ := m.Pack()
			_, _ = conn.WriteTo(response, from)
		}
	}()
	return conn.LocalAddr().String()
}

// authority is a pebble that really validates, by connecting to an address.
type authority struct {
	*Process
	validates           string
	directory, rootFile string
	// issuers verify the certificates that it issues.
	issuers *x509.CertPool
}

func startAuthority(t *testing.T, lifetime time.Duration) authority {
	t.Helper()
	port := FreePort(t)
	management := fmt.Sprint("127.0.0.1:", FreePort(t))
	members := fmt.Sprintf(`,"tlsPort":%d,"managementListenAddress":%q,"certificateValidityPeriod":%.0f`, port, management, lifetime.Seconds())
	a := authority{validates: fmt.Sprint("127.0.0.1:", port), issuers: x509.NewCertPool()}
	a.Process, a.directory, a.rootFile = StartPebble(t, members, Command{Args: []string{"-dnsserver", startLoopbackDNS(t)}})

	own := x509.NewCertPool()
	own.AppendCertsFromPEM([]byte(ReadFile(t, a.rootFile)))
	Eventually(t, "pebble's issuer", func() bool {
		_, issuer, err := getOverTLS(management, own, "https://"+management+"/roots/0")
		return err == nil && a.issuers.AppendCertsFromPEM([]byte(issuer))
	})
	return a
}

func (a authority) serve(t *testing.T, storage server.Storage, listen, domains string) *Process {
	t.Helper()
	command := ServeCommand(storage, "--listen", listen, "--acme-domain", domains, "--acme-directory", a.directory)
	command.Env = []string{"SSL_CERT_FILE=" + a.rootFile}
	return command.Start(t).Listening()
}

// serial requests a URL, and returns the serial number of the certificate that came with it.
func (a authority) serial(t *testing.T, p *Process, url string) string {
	t.Helper()
	response, _, err := getOverTLS(p.URL, a.issuers, url)
	Must(t, err)
	Contains(t, response.Status, "200")
	return response.TLS.PeerCertificates[0].SerialNumber.String()
}

func TestHTTPSByACME(t *testing.T) {
	t.Parallel()
	const first, second = "webhooks.sealpost.test", "hooks.sealpost.test"
	const typed = " Webhooks.Sealpost.test.," + second
	pebble := startAuthority(t, 90*24*time.Hour)
	storage := NewStorage(t)
	p := pebble.serve(t, storage, pebble.validates, typed)
	p.Await("has a certificate by ACME")

	serial := pebble.serial(t, p, p.Await(`https://`+first+`/setup/\w+`))
	if _, _, err := getOverTLS(p.URL, pebble.issuers, "https://other.sealpost.test/healthz"); err == nil {
		t.Error("a name that is not listed got a certificate")
	}
	asking := p
	if OnPostgres() { // one node orders, and the other is asked for the proof
		asking = pebble.serve(t, storage, "127.0.0.1:0", typed)
	}
	pebble.serial(t, asking, "https://"+second+"/healthz")

	pebble.Kill()
	p.Stop()
	Lacks(t, p.Output(), "has not been renewed")
	p = pebble.serve(t, storage, "127.0.0.1:0", typed)
	if pebble.serial(t, p, "https://"+first+"/healthz") != serial {
		t.Error("the certificate was not kept")
	}
	values, _ := EncryptedValues(t, Connect(t, storage))
	Lacks(t, fmt.Sprint(values), "PRIVATE KEY")

	// An authority that is down stops nothing else.
	pebble.serve(t, NewStorage(t), "127.0.0.1:0", typed).Stop()
}

func TestTheLogHasTheReasonForAFailedChallenge(t *testing.T) {
	t.Parallel()
	p := startAuthority(t, time.Hour).serve(t, NewStorage(t), "127.0.0.1:0", "webhooks.sealpost.test") // not where pebble connects
	p.Await(`could not get a certificate.*Failed to connect.*port 443`)
	Lacks(t, p.Output(), "no viable challenge type")
}

func TestACMECertificateIsRenewedOrTheLogSaysSo(t *testing.T) {
	Slow(t)
	t.Parallel()
	const (
		name     = "webhooks.sealpost.test"
		url      = "https://" + name + "/healthz"
		lifetime = 15 * time.Second
	)
	pebble := startAuthority(t, lifetime)
	p := pebble.serve(t, NewStorage(t), pebble.validates, name)
	serials := map[string]bool{}
	Within(t, lifetime+Patience, "a second certificate", func() bool {
		if response, _, err := getOverTLS(p.URL, pebble.issuers, url); err == nil {
			serials[response.TLS.PeerCertificates[0].SerialNumber.String()] = true
		}
		return len(serials) > 1
	})

	pebble.Kill()
	Within(t, lifetime+Patience, "the reason", func() bool { return strings.Contains(p.Output(), "could not reach the ACME authority") })
	Within(t, lifetime+Patience, "the warning", func() bool {
		_, _, _ = getOverTLS(p.URL, pebble.issuers, url)
		return strings.Contains(p.Output(), "the certificate has not been renewed")
	})
}
