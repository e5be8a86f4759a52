package formats

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// NewSecret returns a random secret that is valid in every format.
func NewSecret() string {
	key := make([]byte, 32)
	rand.Read(key)
	return secretPrefix + base64.StdEncoding.EncodeToString(key)
}

// CheckSecret returns an error if the secret is not valid in the format. The error never contains the secret.
func (f *Format) CheckSecret(secret string) error {
	switch {
	case secret == "" && (f.SecretOptional || f.Unsigned()):
		return nil
	case secret == "":
		return fmt.Errorf("the %s format needs a secret", f.Name)
	case len(secret) > 512 || !utf8.ValidString(secret) || strings.ContainsFunc(secret, unicode.IsControl):
		return errors.New("a secret is at most 512 characters, on one line")
	case f.checkSecret != nil:
		return f.checkSecret(f.Name, secret)
	}
	return nil
}

// CheckVerifier is CheckSecret for a receiver, who may have a public key in the standard format.
func (f *Format) CheckVerifier(secret string) error {
	if f == Standard && isKey(secret) {
		_, err := verifyingKey(secret)
		return err
	}
	return f.CheckSecret(secret)
}

func mac(key []byte, parts ...[]byte) []byte {
	h := hmac.New(sha256.New, key)
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}

// hexSignature is the vendors' common form: sha256= and a hex HMAC keyed with the secret's text.
func hexSignature(secret string, parts ...[]byte) string {
	return "sha256=" + hex.EncodeToString(mac([]byte(secret), parts...))
}

// verifyBodySignature returns the verify function of a format that sends the hexSignature of its body in a header.
func verifyBodySignature(header string) func(Captured, string) (bool, time.Time) {
	return func(c Captured, secret string) (bool, time.Time) {
		return constantTimeEqual(c.Header.Get(header), hexSignature(secret, c.Body)), time.Time{}
	}
}

func constantTimeEqual(a, b string) bool { return hmac.Equal([]byte(a), []byte(b)) }
