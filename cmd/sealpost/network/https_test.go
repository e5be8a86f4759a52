// Package network_test checks HTTPS, ACME, SMTP and serving behind a reverse proxy.
package network_test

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
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/internal/textenc/texttest"
)

// getOverTLS makes a new connection to a server on loopback, whatever the URL's host is.
func getOverTLS(server string, roots *x509.CertPool, url string) (_ http.Response, body string, err error) {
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
		return http.Response{}, "", err
	}
	response, err := client.Do(request)
	if err != nil {
		return http.Response{}, "", err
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
	cert, key := WriteFile(t, "cert.pem", first.PEM), WriteFile(t, "key.pem", first.KeyPEM)
	p := Serve(t, NewStorage(t), "--tls-cert", cert, "--tls-key", key)
	response, body, err := getOverTLS(p.URL, root.Pool(), p.Await(`https://`+name+`:\d+/setup/\w+`))
	Must(t, err)
	Contains(t, fmt.Sprint(response.Proto, response.Header, body), "HTTP/2.0", "Strict-Transport-Security", "Create admin")
	served := func() string {
		response, _, err := getOverTLS(p.URL, root.Pool(), "https://"+name+"/healthz")
		Must(t, err)
		return response.TLS.PeerCertificates[0].SerialNumber.String()
	}

	// Between the two writes of a renewal, the old pair stays.
	before, second := served(), root.Valid(name)
	Must(t, os.WriteFile(cert, []byte(second.PEM), 0o600))
	Eventually(t, "a warning", func() bool { return served() == before && strings.Contains(p.Output(), "the one before stays") })
	Must(t, os.WriteFile(key, []byte(second.KeyPEM), 0o600))
	Eventually(t, "the new certificate", func() bool { return served() != before })
	p.Stop()

	for _, saved := range texttest.Saved(second.KeyPEM + second.PEM) {
		both := WriteFile(t, "both.pem", saved)
		p = Serve(t, NewStorage(t), "--tls-cert", both, "--tls-key", both)
		served()
		p.Stop()
	}
}

func TestJoinedFilesGiveTheWholeChain(t *testing.T) {
	t.Parallel()
	const name, mark = "webhooks.sealpost.test", "\ufeff"
	root := certtest.Root()
	issuer := root.Authority("Issuer")
	own := issuer.Valid(name)
	for _, joined := range []string{
		mark + own.PEM + mark + issuer.PEM + mark + own.KeyPEM,
		strings.TrimSpace(own.KeyPEM) + strings.TrimSpace(own.PEM) + strings.TrimSpace(issuer.PEM),
	} {
		all := WriteFile(t, "all.pem", joined)
		p := Serve(t, NewStorage(t), "--tls-cert", all, "--tls-key", all)
		_, _, err := getOverTLS(p.URL, root.Pool(), "https://"+name+"/healthz")
		Must(t, err)
		p.Stop()
		Lacks(t, p.Output(), "the TLS certificate")
	}
}

func TestTheLogSaysWhatIsWrongWithHTTPS(t *testing.T) {
	t.Parallel()
	const name = "webhooks.sealpost.test"
	root := certtest.Root()
	old, valid := root.Issue(48*time.Hour, 24*time.Hour, name), root.Valid(name)
	both := WriteFile(t, "both.pem", old.PEM+old.KeyPEM)
	p := Serve(t, NewStorage(t), "--tls-cert", both, "--tls-key", both, "--public-url", "https://other.sealpost.test")
	p.Await("the TLS certificate has expired")
	p.Await("not for the host of --public-url")
	accepted := func(roots *x509.CertPool) bool {
		_, _, err := getOverTLS(p.URL, roots, "https://"+name+"/healthz")
		return err == nil
	}
	Must(t, os.WriteFile(both, []byte(valid.PEM+valid.KeyPEM), 0o600))
	Eventually(t, "the valid certificate", func() bool { return accepted(root.Pool()) })
	Must(t, os.WriteFile(both, []byte(old.PEM+old.KeyPEM), 0o600))
	Eventually(t, "a warning", func() bool { return accepted(root.Pool()) && strings.Contains(p.Output(), "--tls-cert expired on") })

	// Health checks that only connect are no news, and failed handshakes do not flood the log.
	const clients = 20
	for range clients {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(p.URL, "https://"))
		Must(t, err)
		Must(t, conn.Close())
		accepted(x509.NewCertPool())
	}
	p.Stop()
	Lacks(t, p.Output(), ": EOF")
	if lines := strings.Count(p.Output(), "a TLS handshake failed"); lines == 0 || lines >= clients/2 {
		t.Errorf("the log has %d lines about handshakes", lines)
	}
}
