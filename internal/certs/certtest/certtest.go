// Package certtest issues certificates for tests.
package certtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"time"
)

type Cert struct {
	*x509.Certificate
	PEM, KeyPEM string

	key *ecdsa.PrivateKey
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// sign issues a certificate from the template. If c is the zero Cert, the result is self-signed.
func (c Cert) sign(template *x509.Certificate) Cert {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	if c.key == nil {
		c = Cert{Certificate: template, key: key}
	}
	der := must(x509.CreateCertificate(rand.Reader, template, c.Certificate, key.Public(), c.key))
	return Cert{
		Certificate: must(x509.ParseCertificate(der)), key: key,
		PEM:    string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})),
		KeyPEM: string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))})),
	}
}

func Root() Cert { return Cert{}.Authority("Test Root") }

// Authority issues an intermediate.
func (c Cert) Authority(name string) Cert {
	return c.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: name, Organization: []string{"Example CA"}}, IsCA: true, BasicConstraintsValid: true,
		KeyUsage: x509.KeyUsageCertSign, NotBefore: time.Now().AddDate(-1, 0, 0), NotAfter: time.Now().AddDate(5, 0, 0),
	})
}

// Issue issues a certificate that is valid from age ago, for life.
func (c Cert) Issue(age, life time.Duration, names ...string) Cert {
	start := time.Now().Add(-age)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: names[0]}, NotBefore: start, NotAfter: start.Add(life),
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, name := range names {
		if ip := net.ParseIP(name); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, name)
		}
	}
	return c.sign(template)
}

// Valid issues a certificate for 90 days, starting an hour ago.
func (c Cert) Valid(names ...string) Cert { return c.Issue(time.Hour, 90*24*time.Hour, names...) }

// Server returns the TLS settings of a server that presents the certificate.
func (c Cert) Server() *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{c.Raw}, PrivateKey: c.key}}}
}

func (c Cert) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(c.Certificate)
	return pool
}
