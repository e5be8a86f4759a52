package server

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/mail"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/crypto/acme"

	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/internal/textenc"
)

// HTTPS says where the server's certificate comes from, if it has one. The tags make it a set of flags.
type HTTPS struct {
	TLSCert       string   `name:"tls-cert" placeholder:"FILE" help:"Serve HTTPS with this PEM certificate and its chain. It is read again when it changes."`
	TLSKey        string   `name:"tls-key" placeholder:"FILE" help:"Its PEM key."`
	ACMEDomain    []string `name:"acme-domain" placeholder:"NAME" help:"Or get a certificate for this name by ACME, and so accept the authority's terms. Port 443 must lead here. Repeatable."`
	ACMEDirectory string   `name:"acme-directory" placeholder:"URL" help:"The ACME server; Let's Encrypt by default."`
	ACMEEmail     string   `name:"acme-email" placeholder:"ADDRESS" help:"A contact for the ACME account."`
}

// https is HTTPS after parsing. It has files or domains, or neither for plain HTTP.
type https struct {
	files            *certificateFiles
	domains          []string
	directory, email string
}

func (h https) enabled() bool { return h.files != nil || len(h.domains) > 0 }

func (h HTTPS) parse(publicURL string) (s https, err error) {
	cert, key := textenc.Trim(h.TLSCert), textenc.Trim(h.TLSKey)
	given := strings.Fields(strings.Join(h.ACMEDomain, " "))
	switch {
	case len(given) > 0 && cert+key != "":
		return s, errors.New("give either --tls-cert and --tls-key, or --acme-domain")
	case (cert == "") != (key == ""):
		return s, errors.New("--tls-cert and --tls-key go together; if one file has both, name it twice")
	case len(given) == 0 && h.ACMEDirectory+h.ACMEEmail != "":
		return s, errors.New("--acme-directory and --acme-email need --acme-domain")
	case cert != "":
		s.files = &certificateFiles{certFile: cert, keyFile: key}
		_, err = s.files.load()
	case len(given) > 0:
		s, err = h.parseACME(given)
	}
	if err != nil || !s.enabled() || publicURL == "" {
		return s, err
	}
	public, _ := url.Parse(publicURL) // checked
	host, _ := scope.Domain(public.Hostname())
	switch {
	case public.Scheme != "https":
		return s, fmt.Errorf("--public-url is %q, but the server uses HTTPS; start it with https://", publicURL)
	case s.files == nil && !slices.Contains(s.domains, host):
		return s, fmt.Errorf("--public-url is %q; add its host with --acme-domain, or leave it out", publicURL)
	}
	return s, nil
}

func (h HTTPS) parseACME(given []string) (https, error) {
	s := https{directory: cmp.Or(textenc.Trim(h.ACMEDirectory), acme.LetsEncryptURL), email: textenc.Trim(h.ACMEEmail)}
	for _, text := range given {
		name, err := scope.Domain(text)
		_, notAddress := netip.ParseAddr(name)
		if err != nil || notAddress == nil || strings.Contains(name, "*") || !strings.Contains(name, ".") {
			return s, fmt.Errorf("--acme-domain is %q; write a full name like webhooks.example.com, without a scheme, a port or a wildcard", text)
		}
		s.domains = append(s.domains, name)
	}
	if u, err := url.Parse(s.directory); err != nil || u.Scheme != "https" || u.Host == "" {
		return s, fmt.Errorf("--acme-directory is %q; write it like %s", s.directory, acme.LetsEncryptURL)
	}
	if parsed, err := mail.ParseAddress(s.email); s.email != "" && (err != nil || parsed.Address != s.email) {
		return s, fmt.Errorf("--acme-email is %q; write it like ops@example.com", s.email)
	}
	return s, nil
}

// publicURL is the default of --public-url.
func (h https) publicURL(listening string, addr *net.TCPAddr) string {
	host := ""
	if len(h.domains) > 0 {
		host = h.domains[0]
	} else if h.files != nil {
		host = h.files.firstName()
	}
	switch {
	case host == "":
		return listening
	case addr.Port == 443 || len(h.domains) > 0: // ACME works only if port 443 leads here
		return "https://" + host
	}
	return fmt.Sprintf("https://%s:%d", host, addr.Port)
}

// config returns nil for plain HTTP.
func (h https) config(in *Installation, log *slog.Logger) *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12, NextProtos: []string{"h2", "http/1.1"}}
	switch {
	case h.files != nil:
		public, _ := url.Parse(in.Store.URL("")) // checked
		if err := h.files.current(log).Leaf.VerifyHostname(public.Hostname()); err != nil {
			log.Warn("the TLS certificate is not for the host of --public-url, so browsers that come directly will refuse it", "error", err)
		}
		config.GetCertificate = func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return h.files.current(log), nil }
	case len(h.domains) > 0:
		config.GetCertificate = h.startACME(in.Store, log)
		config.NextProtos = append(config.NextProtos, acme.ALPNProto)
	default:
		return nil
	}
	return config
}
