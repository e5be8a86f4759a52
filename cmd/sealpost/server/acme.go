package server

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/crypto/acme"
	"golang.org/x/crypto/acme/autocert"

	"github.com/sealpost/sealpost/models"
)

// startACME returns the source of certificates, which gets and renews them with the TLS-ALPN challenge.
func (h https) startACME(store *models.Store, log *slog.Logger) func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	managers := map[string]*autocert.Manager{} // one for each name, so that a rejection pauses only that name
	for _, domain := range h.domains {
		transport := &acmeTransport{next: http.DefaultTransport, log: log.With("domain", domain)}
		managers[domain] = &autocert.Manager{
			Prompt:     autocert.AcceptTOS,
			HostPolicy: autocert.HostWhitelist(domain),
			Cache:      acmeCache{store, h.directory},
			Email:      h.email,
			Client:     &acme.Client{DirectoryURL: h.directory, HTTPClient: &http.Client{Transport: transport, Timeout: 30 * time.Second}},
		}
	}
	renewals := &renewalMonitor{log: log, directory: h.directory}
	get := func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		if hello.ServerName == "" { // no SNI, as in a health check by IP address
			hello.ServerName = h.domains[0]
		}
		manager, listed := managers[strings.ToLower(hello.ServerName)]
		if !listed {
			return nil, fmt.Errorf("%q is not an --acme-domain", hello.ServerName)
		}
		certificate, err := manager.GetCertificate(hello)
		if err == nil && !slices.Contains(hello.SupportedProtos, acme.ALPNProto) { // not a challenge's certificate
			renewals.check(certificate.Leaf)
		}
		return certificate, err
	}
	go func() { // fetch now, so that the first request does not wait and a failure is logged at startup
		certificate, err := get(&tls.ClientHelloInfo{CipherSuites: []uint16{tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256}})
		if err != nil {
			log.Error("could not get a certificate by ACME", "domain", h.domains[0], "error", err)
			return
		}
		log.Info("has a certificate by ACME", "domain", h.domains[0], "expires", certificate.Leaf.NotAfter)
	}()
	return get
}

// renewalMonitor logs an error when a certificate is past its renewal time.
type renewalMonitor struct {
	log       *slog.Logger
	directory string

	mu     sync.Mutex
	logged time.Time
}

// check logs at most once an hour. Renewal starts with a third of the lifetime left, or 30 days if that is less.
func (m *renewalMonitor) check(leaf *x509.Certificate) {
	margin := min(leaf.NotAfter.Sub(leaf.NotBefore)/4, 28*24*time.Hour)
	if time.Until(leaf.NotAfter) > margin {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if time.Since(m.logged) < time.Hour {
		return
	}
	m.logged = time.Now()
	m.log.Error("the certificate has not been renewed; earlier lines about the ACME authority say why",
		"domains", leaf.DNSNames, "expires", leaf.NotAfter, "directory", m.directory)
}

// acmeCache is an autocert.Cache. It keeps each authority's values apart, so that a staging certificate is not served in production.
type acmeCache struct {
	store     *models.Store
	directory string
}

func (c acmeCache) Get(ctx context.Context, name string) ([]byte, error) {
	value, err := c.store.ACMEValue(ctx, c.directory+" "+name)
	if value == nil && err == nil {
		return nil, autocert.ErrCacheMiss
	}
	return value, err
}

func (c acmeCache) Put(ctx context.Context, name string, value []byte) error {
	return c.store.PutACMEValue(ctx, c.directory+" "+name, value)
}

func (c acmeCache) Delete(ctx context.Context, name string) error { return c.Put(ctx, name, nil) }
