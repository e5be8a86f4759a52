// Package secretbox encrypts stored secrets with AES-256-GCM.
package secretbox

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"strings"

	"github.com/sealpost/sealpost/internal/textenc"
)

type Key [32]byte

// ErrWrongKey means that a value was sealed with another key or label, or was altered.
var ErrWrongKey = errors.New("the value was not sealed with this key")

func NewKey() Key {
	var k Key
	rand.Read(k[:])
	return k
}

// ParseKey reads 32 bytes in base64, with or without padding, white space, quotes or a byte-order mark.
func ParseKey(text string) (Key, error) {
	text = strings.TrimRight(textenc.Clean(string(textenc.Decode([]byte(text)))), "=")
	raw, err := base64.RawStdEncoding.DecodeString(strings.NewReplacer("-", "+", "_", "/").Replace(text))
	if err != nil || len(raw) != len(Key{}) {
		return Key{}, errors.New("a master key is 32 bytes in base64; make one with: openssl rand -base64 32")
	}
	return Key(raw), nil
}

// Encode returns the form that ParseKey reads.
func (k Key) Encode() string { return base64.StdEncoding.EncodeToString(k[:]) }

// Derive returns an independent key for another purpose.
func (k Key) Derive(purpose string) []byte {
	mac := hmac.New(sha256.New, k[:])
	mac.Write([]byte(purpose))
	return mac.Sum(nil)
}

// Seal encrypts plain. The label is authenticated too, so that a ciphertext cannot be moved to another row.
func (k Key) Seal(label string, plain []byte) []byte {
	return k.aead().Seal(nil, nil, plain, []byte(label))
}

// Open reverses Seal.
func (k Key) Open(label string, sealed []byte) ([]byte, error) {
	plain, err := k.aead().Open(nil, nil, sealed, []byte(label))
	if err != nil {
		return nil, ErrWrongKey
	}
	return plain, nil
}

func (k Key) aead() cipher.AEAD {
	block, _ := aes.NewCipher(k[:])                // fails only for another key size
	aead, _ := cipher.NewGCMWithRandomNonce(block) // fails only for another cipher
	return aead
}
