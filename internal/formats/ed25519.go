package formats

import (
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"strings"
)

// Standard Webhooks marks ed25519 keys and signatures with these.
const (
	privateKeyPrefix = "whsk_"
	publicKeyPrefix  = "whpk_"
	ed25519Version   = "v1a,"
)

// NewPrivateKey returns a random ed25519 key, which the standard format accepts in place of a secret.
func NewPrivateKey() string {
	seed := make([]byte, ed25519.SeedSize)
	rand.Read(seed)
	return privateKeyPrefix + base64.StdEncoding.EncodeToString(seed)
}

// IsPrivateKey reports whether a secret of the standard format is meant as an ed25519 key.
func IsPrivateKey(secret string) bool { return strings.HasPrefix(secret, privateKeyPrefix) }

func isKey(secret string) bool {
	return IsPrivateKey(secret) || strings.HasPrefix(secret, publicKeyPrefix)
}

// privateKey decodes a seed, optionally followed by the public key, as libsodium and Svix write it.
func privateKey(secret string) (ed25519.PrivateKey, error) {
	raw, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(secret, privateKeyPrefix))
	if err != nil || !IsPrivateKey(secret) || len(raw) != ed25519.SeedSize && len(raw) != ed25519.PrivateKeySize {
		return nil, errors.New("ed25519 needs a private key made of whsk_ and 32 or 64 bytes in base64")
	}
	key := ed25519.NewKeyFromSeed(raw[:ed25519.SeedSize])
	if len(raw) == ed25519.PrivateKeySize && !key.Equal(ed25519.PrivateKey(raw)) {
		return nil, errors.New("the second half of the ed25519 key is not the public key of the first")
	}
	return key, nil
}

// CheckPrivateKey returns an error if the secret is not an ed25519 key. The error never contains the secret.
func CheckPrivateKey(secret string) error {
	_, err := privateKey(secret)
	return err
}

// PublicKey returns the key that verifies a private key's signatures, or "" for any other secret.
func PublicKey(secret string) string {
	key, err := privateKey(secret)
	if err != nil {
		return ""
	}
	return publicKeyPrefix + base64.StdEncoding.EncodeToString(key.Public().(ed25519.PublicKey))
}

// verifyingKey returns the public key, given either key of a pair.
func verifyingKey(text string) (ed25519.PublicKey, error) {
	if IsPrivateKey(text) {
		if err := CheckPrivateKey(text); err != nil {
			return nil, err
		}
		text = PublicKey(text)
	}
	key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(text, publicKeyPrefix))
	if err != nil || len(key) != ed25519.PublicKeySize {
		return nil, errors.New("a public key is whpk_ and 32 bytes in base64")
	}
	return key, nil
}

func signEd25519(secret string, content []byte) string {
	key, _ := privateKey(secret) // checked when the key was set
	return ed25519Version + base64.StdEncoding.EncodeToString(ed25519.Sign(key, content))
}

func verifyEd25519(keyText, signature string, content []byte) bool {
	key, keyErr := verifyingKey(keyText)
	encoded, isEd25519 := strings.CutPrefix(signature, ed25519Version)
	raw, err := base64.StdEncoding.DecodeString(encoded)
	return keyErr == nil && isEd25519 && err == nil && ed25519.Verify(key, content, raw)
}

// wrongSecretKind explains a request that is signed with ed25519 but checked with an HMAC secret, or the reverse. Otherwise
// it returns "".
func wrongSecretKind(signatures, secret string) string {
	switch asymmetric := strings.Contains(signatures, ed25519Version); {
	case asymmetric && !isKey(secret):
		return "Wrong kind of secret: the request is signed with ed25519, so it takes the public key, which starts with whpk_."
	case !asymmetric && isKey(secret):
		return "Wrong kind of secret: the request is signed with HMAC, so it takes the secret, which starts with whsec_."
	}
	return ""
}
