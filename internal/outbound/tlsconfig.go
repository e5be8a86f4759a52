package outbound

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
)

// Identity is a webhook's TLS settings, in PEM. The zero value trusts the system roots and presents no client certificate.
type Identity struct {
	ClientCert, ClientKey string
	CA                    string // replaces the system's roots, unless AlsoSystemRoots
	AlsoSystemRoots       bool
}

// ErrBadCA marks an error from TLSConfig that concerns the CA and not the client certificate.
var ErrBadCA = errors.New("no certificate could be read; paste the CA's certificate in PEM form")

// TLSConfig builds the configuration, or says why the PEM is unusable.
func (id Identity) TLSConfig() (*tls.Config, error) {
	// IIS and Apache ask for a client certificate by renegotiating, Apache once for each protected path.
	config := &tls.Config{MinVersion: tls.VersionTLS12, Renegotiation: tls.RenegotiateFreelyAsClient}
	if id.CA != "" {
		config.RootCAs = x509.NewCertPool()
		if id.AlsoSystemRoots {
			if system, err := x509.SystemCertPool(); err == nil {
				config.RootCAs = system
			}
		}
		if !config.RootCAs.AppendCertsFromPEM([]byte(id.CA)) {
			return nil, ErrBadCA
		}
	}
	if id.ClientCert != "" || id.ClientKey != "" {
		pair, err := tls.X509KeyPair([]byte(id.ClientCert), []byte(id.ClientKey))
		if err != nil {
			return nil, fmt.Errorf("give a certificate and its unencrypted key, both in PEM form (%w)", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}
