package certs

import (
	"slices"
	"strings"
	"testing"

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
