package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"golang.org/x/net/dns/dnsmessage"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/internal/textenc/texttest"
)

// getSecurely makes a new connection to a server on loopback, whatever the URL's host is.
func getSecurely(server string, roots *x509.CertPool, url string) (answer http.Response, body string, err error) {
	client := &http.Client{Timeout: Patience, Transport: &http.Transport{
		TLSClientConfig:   &tls.Config{RootCAs: roots},
		ForceAttemptHTTP2: true,
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, strings.TrimPrefix(server, "https://"))
		},
	}}
	defer client.CloseIdleConnections()
	request, err := http.NewRequestWithContext(context.Background(), http.MethodGet, url, nil)
	if err != nil {
		return answer, "", err
	}
	response, err := client.Do(request)
	if err != nil {
		return answer, "", err
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	return *response, string(content), err
}

func TestHTTPSFromFilesThatChange(t *testing.T) {
	t.Parallel()
	const name = "webhooks.sealpost.test"
	root := certtest.Root()
	first := root.Valid(name)
	cert, key := writeFile(t, "cert.pem", first.PEM), writeFile(t, "key.pem", first.KeyPEM)
	p := Serve(t, NewStorage(t), "--tls-cert", cert, "--tls-key", key)
	answer, body, err := getSecurely(p.URL, root.Pool(), p.Await(`https://`+name+`:\d+/setup/\w+`))
	Must(t, err)
	Contains(t, fmt.Sprint(answer.Proto, answer.Header, body), "HTTP/2.0", "Strict-Transport-Security", "Create admin")
	served := func() string {
		answer, _, err := getSecurely(p.URL, root.Pool(), "https://"+name+"/healthz")
		Must(t, err)
		return answer.TLS.PeerCertificates[0].SerialNumber.String()
	}

	// Between the two writes of a renewal, the old pair stays.
	before, second := served(), root.Valid(name)
	Must(t, os.WriteFile(cert, []byte(second.PEM), 0o600))
	Eventually(t, "a warning", func() bool { return served() == before && strings.Contains(p.Output(), "the one before stays") })
	Must(t, os.WriteFile(key, []byte(second.KeyPEM), 0o600))
	Eventually(t, "the new certificate", func() bool { return served() != before })
	p.Stop()

	for _, saved := range texttest.Saved(second.KeyPEM + second.PEM) {
		both := writeFile(t, "both.pem", saved)
		p = Serve(t, NewStorage(t), "--tls-cert", both, "--tls-key", both)
		served()
		p.Stop()
	}
}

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
			answer, _ := m.Pack()
			_, _ = conn.WriteTo(answer, from)
		}
	}()
	return conn.LocalAddr().String()
}

func TestHTTPSByACME(t *testing.T) {
	t.Parallel()
	const first, second = "webhooks.sealpost.test", "hooks.sealpost.test"
	port, management := FreePort(t), fmt.Sprint("127.0.0.1:", FreePort(t))
	// This one really validates, by connecting to the port.
	pebble, directory, rootFile := startPebbleWith(t, fmt.Sprintf(`,"tlsPort":%d,"managementListenAddress":%q`, port, management),
		Command{Args: []string{"-dnsserver", startLoopbackDNS(t)}})
	storage := NewStorage(t)
	serve := func(listen string) *Process {
		command := ServeCommand(storage, "--listen", listen, "--acme-domain", " Webhooks.Sealpost.test.,"+second, "--acme-directory", directory)
		command.Env = []string{"SSL_CERT_FILE=" + rootFile}
		return command.Start(t).Listening()
	}
	p := serve(fmt.Sprint("127.0.0.1:", port))
	p.Await("has a certificate by ACME")

	pebbles, issuers := x509.NewCertPool(), x509.NewCertPool()
	pebbles.AppendCertsFromPEM([]byte(readFile(t, rootFile)))
	_, issuer, err := getSecurely(management, pebbles, "https://"+management+"/roots/0")
	Must(t, err)
	issuers.AppendCertsFromPEM([]byte(issuer))
	served := func(p *Process, url string) string {
		answer, _, err := getSecurely(p.URL, issuers, url)
		Must(t, err)
		Contains(t, answer.Status, "200")
		return answer.TLS.PeerCertificates[0].SerialNumber.String()
	}
	serial := served(p, p.Await(`https://`+first+`/setup/\w+`))
	if _, _, err := getSecurely(p.URL, issuers, "https://other.sealpost.test/healthz"); err == nil {
		t.Error("a name that is not listed got a certificate")
	}
	asking := p
	if OnPostgres() { // one node orders, and the other is asked for the proof
		asking = serve("127.0.0.1:0")
	}
	served(asking, "https://"+second+"/healthz")

	pebble.Kill()
	p.Stop()
	if served(serve("127.0.0.1:0"), "https://"+first+"/healthz") != serial {
		t.Error("the certificate was not kept")
	}
	values, _ := sealedValues(t, connect(t, storage))
	Lacks(t, fmt.Sprint(values), "PRIVATE KEY")

	// An authority that is down stops nothing else.
	storage = NewStorage(t)
	serve("127.0.0.1:0").Stop()
}
