// Package certs reads X.509 certificates from files in the common encodings: PEM, DER, PKCS #7 and PKCS #12.
package certs

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/scope"
)

const maxCertificates = 20

var privateKey = regexp.MustCompile(`(?i)(BEGIN|END)[ A-Z0-9]* PRIVATE KEY[ A-Z]*-{2,}|PuTTY-User-Key-File`)

// HasPrivateKey reports whether text holds a private key in any of the usual text forms.
func HasPrivateKey(text []byte) bool { return privateKey.Match(text) }

// Chain is a certificate followed by its issuers, in order.
type Chain []*x509.Certificate

// Parse reads a server's certificate and its issuers, in any order and any form that ReadAll knows.
func Parse(file []byte) (Chain, error) {
	all, err := ReadAll(file)
	if err != nil {
		return nil, err
	}
	return buildChain(all)
}

func buildChain(all []*x509.Certificate) (Chain, error) {
	if len(all) > maxCertificates {
		return nil, fmt.Errorf("%d certificates are too many for one chain; the most is %d", len(all), maxCertificates)
	}
	slices.SortFunc(all, func(a, b *x509.Certificate) int { return bytes.Compare(a.Raw, b.Raw) })
	all = slices.CompactFunc(all, (*x509.Certificate).Equal)
	leaves := slices.DeleteFunc(slices.Clone(all), func(c *x509.Certificate) bool {
		// A self-signed server certificate is often marked as a CA too, but it has names.
		nameless := c.IsCA && len(Chain{c}.Hosts()) == 0
		return nameless || issuedOneOf(c, all)
	})
	if len(leaves) == 0 {
		return nil, errors.New("found 0 server certificates, only an authority's own; give the file with the server's certificate, such as fullchain.pem or cert.pem")
	}
	if len(leaves) > 1 {
		return nil, fmt.Errorf("found %d server certificates; give one at a time, each with its issuers", len(leaves))
	}
	chain := Chain(leaves)
	for {
		next := slices.IndexFunc(all, func(c *x509.Certificate) bool {
			return !slices.Contains(chain, c) && issued(c, chain[len(chain)-1])
		})
		if next < 0 {
			return chain, nil
		}
		chain = append(chain, all[next])
	}
}

func issued(issuer, c *x509.Certificate) bool { return bytes.Equal(c.RawIssuer, issuer.RawSubject) }

// issuedOneOf reports whether c issued another of the certificates. c need not be marked as a CA, because an X.509 v1 root
// cannot be. Two self-signed certificates with the same name do not count as a chain.
func issuedOneOf(c *x509.Certificate, all []*x509.Certificate) bool {
	return slices.ContainsFunc(all, func(other *x509.Certificate) bool {
		return other != c && issued(c, other) && (c.IsCA || !issued(other, other))
	})
}

// Names returns the leaf's domains and addresses, its common name first if that is one of them.
func (c Chain) Names() []string {
	leaf := c[0]
	names := slices.Clone(leaf.DNSNames)
	for _, ip := range leaf.IPAddresses {
		names = append(names, ip.String())
	}
	common := leaf.Subject.CommonName
	if i := slices.Index(names, common); i >= 0 {
		return slices.Insert(slices.Delete(names, i, i+1), 0, common)
	}
	if len(names) == 0 && common != "" {
		return []string{common}
	}
	return names
}

// Hosts returns the Names that are host names, normalized by scope.Domain. The common name of a CA without alternative
// names counts only if it has a dot or is localhost, and never if the CA signs revocation lists.
func (c Chain) Hosts() (hosts []string) {
	leaf := c[0]
	caWithoutSANs := leaf.IsCA && len(leaf.DNSNames) == 0 && len(leaf.IPAddresses) == 0
	if caWithoutSANs && leaf.KeyUsage&x509.KeyUsageCRLSign != 0 {
		return nil
	}
	for _, text := range c.Names() {
		name, err := scope.Domain(text)
		if err != nil || slices.Contains(hosts, name) {
			continue
		}
		if !caWithoutSANs || strings.Contains(name, ".") || name == "localhost" {
			hosts = append(hosts, name)
		}
	}
	return hosts
}

// SameKeyType reports whether two certificates both have RSA keys, both ECDSA, and so on.
func SameKeyType(aPEM, bPEM string) bool {
	a, errA := ReadAll([]byte(aPEM))
	b, errB := ReadAll([]byte(bPEM))
	return errA == nil && errB == nil && a[0].PublicKeyAlgorithm == b[0].PublicKeyAlgorithm
}

// Issuer names the authority: its organisation, or else its common name.
func (c Chain) Issuer() string {
	return cmp.Or(strings.Join(c[0].Issuer.Organization, ", "), c[0].Issuer.CommonName)
}

// Serial returns the leaf's serial number in hex.
func (c Chain) Serial() string { return hex.EncodeToString(c[0].SerialNumber.Bytes()) }

// Fingerprint returns the leaf's SHA-256 in hex.
func (c Chain) Fingerprint() string {
	sum := sha256.Sum256(c[0].Raw)
	return hex.EncodeToString(sum[:])
}

// PEM re-encodes the certificates, so that nothing else from their file, such as a key, is included.
func (c Chain) PEM() string {
	var out []byte
	for _, cert := range c {
		out = append(out, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Raw})...)
	}
	return string(out)
}

// Split returns the PEM of the leaf, the intermediates and the root, which most chains leave out.
func (c Chain) Split() (leaf, intermediate, root string) {
	end := len(c)
	if last := c[end-1]; end > 1 && issued(last, last) {
		end--
	}
	return c[:1].PEM(), c[1:end].PEM(), c[end:].PEM()
}

// PlainPEM converts text to PEM from which crypto/tls reads every certificate. It returns text unchanged if that is already
// so, or if it cannot be parsed.
func PlainPEM(text string) string {
	all, err := ReadAll([]byte(text))
	if err != nil {
		return text
	}
	plain := 0
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		if block.Type == "CERTIFICATE" && !isPKCS7(block.Bytes) {
			plain++
		}
	}
	if plain == len(all) {
		return text
	}
	return strings.TrimSpace(Chain(all).PEM())
}

// LeafFirst moves a chain's own certificate in front of its issuers, where crypto/tls expects it.
func LeafFirst(text string) string {
	all, err := ReadAll([]byte(text))
	if err != nil {
		return text
	}
	chain, err := buildChain(slices.Clone(all))
	if err != nil || chain[0].Equal(all[0]) {
		return text
	}
	return strings.TrimSpace(chain.PEM())
}
