package certs

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/binary"
	"encoding/pem"
	"slices"
	"strings"
	"testing"

	"github.com/smallstep/pkcs7"

	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/internal/textenc/texttest"
)

func TestParse(t *testing.T) {
	root := certtest.Root()
	middle := root.Authority("Test Intermediate")
	leaf := middle.Valid("example.com", "www.example.com")
	whole := leaf.PEM + middle.PEM + root.PEM

	files := texttest.Saved(whole)
	files["reversed"] = root.PEM + middle.PEM + leaf.PEM
	files["repeated"] = middle.PEM + whole + leaf.PEM
	files["with a key and notes"] = "Bag Attributes\n" + leaf.KeyPEM + "subject=/CN=example.com\n" + whole + "the end"
	files["indented"] = "  " + strings.ReplaceAll(whole, "\n", "\n  ")
	files["on one line"] = strings.ReplaceAll(whole, "\n", " ")
	files["copied from JSON"] = strings.ReplaceAll(whole, "\n", `\n`)
	files["quoted in an e-mail"] = "> " + strings.ReplaceAll(whole, "\n", "\n> ")
	files["with the old label"] = strings.ReplaceAll(whole, " CERTIFICATE", " X509 CERTIFICATE")
	files["base64 alone"] = base64.StdEncoding.EncodeToString(slices.Concat(leaf.Raw, middle.Raw, root.Raw))
	bundle, err := pkcs7.DegenerateCertificate(slices.Concat(root.Raw, leaf.Raw, middle.Raw))
	if err != nil {
		t.Fatal(err)
	}
	files["PKCS #7 as Windows labels it"] = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: bundle}))
	files["a Windows store"] = "\x00\x00\x00\x00CERT" + storeEntry(3, make([]byte, 20)) + storeEntry(0x20, leaf.Raw) +
		storeEntry(0x20, root.Raw) + storeEntry(0x20, middle.Raw) + storeEntry(0, nil)
	files["DER"] = string(slices.Concat(middle.Raw, leaf.Raw, root.Raw))
	for name, file := range files {
		chain, err := Parse([]byte(file))
		if err != nil || chain.PEM() != whole {
			t.Fatalf("%s: %v", name, err)
		}
		if a, b, c := chain.Split(); a != leaf.PEM || b != middle.PEM || c != root.PEM || !slices.Equal(chain.Names(), leaf.DNSNames) {
			t.Errorf("%s: wrong parts or names", name)
		}
	}

	for want, file := range map[string]string{
		"no certificate found": leaf.KeyPEM,
		"cut short":            leaf.PEM + middle.PEM[:200],
		"1 of 2 is unreadable": strings.Replace(leaf.PEM, "MII", "AAA", 1) + middle.PEM,
		"damaged or cut short": string(pem.EncodeToMemory(&pem.Block{Type: "PKCS7", Bytes: bundle[:300]})),
		"looks like DER":       string(leaf.Raw[:300]),
		"found 0 server":       middle.PEM + root.PEM,
		"found 2 server":       leaf.PEM + middle.Valid("example.org").PEM,
	} {
		if _, err := Parse([]byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestHasPrivateKey(t *testing.T) {
	for text, want := range map[string]bool{
		"-----BEGIN PRIVATE KEY-----": true, "-----BEGIN RSA PRIVATE KEY-----": true, "-----BEGIN ENCRYPTED PRIVATE KEY-----": true,
		"…tail\n-----END EC PRIVATE KEY-----": true, "-----BEGIN CERTIFICATE-----": false, "could not read the private key": false,
	} {
		if HasPrivateKey([]byte(text)) != want {
			t.Errorf("%q: want %t", text, want)
		}
	}
}

func storeEntry(kind uint32, value []byte) string {
	header, _ := binary.Append(nil, binary.LittleEndian, []uint32{kind, 1, uint32(len(value))})
	return string(header) + string(value)
}

// openssl req -x509 marks what it makes as an authority, and gives it no name but the common one.
func TestSelfSignedServerIsToldFromAnAuthority(t *testing.T) {
	for name, isServer := range map[string]bool{"self.example.com": true, "localhost": true, "R3": false, "Example Root CA 2.0": false} {
		chain, err := Parse([]byte(certtest.Cert{}.Authority(name).PEM))
		if isServer != (err == nil) || isServer && !slices.Equal(chain.Hosts(), []string{name}) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAuthoritiesThatAreHardToTell(t *testing.T) {
	root := certtest.Root()
	leaf := root.Valid("example.com")
	unmarked := *root.Certificate // as one of version 1 is
	unmarked.IsCA = false
	chain, err := buildChain([]*x509.Certificate{&unmarked, leaf.Certificate})
	if err != nil || len(chain) != 2 || chain[0] != leaf.Certificate {
		t.Errorf("a root without a mark: %v", err)
	}

	dotted := certtest.Cert{}.Authority("ca.corp.example").Certificate
	dotted.KeyUsage |= x509.KeyUsageCRLSign
	if _, err := buildChain([]*x509.Certificate{dotted}); err == nil {
		t.Error("an authority with a dot in its name was taken for a server")
	}
}

func FuzzParse(f *testing.F) {
	leaf := certtest.Root().Valid("example.com")
	bundle, _ := pkcs7.DegenerateCertificate(leaf.Raw)
	for _, seed := range []string{leaf.PEM, string(leaf.Raw), string(bundle), "\x00\x00\x00\x00CERT" + storeEntry(0x20, leaf.Raw)} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		if chain, err := Parse(file); err == nil && HasPrivateKey([]byte(chain.PEM())) {
			t.Error("a key came through")
		}
	})
}
