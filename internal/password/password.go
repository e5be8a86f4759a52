// Package password hashes passwords with argon2id.
package password

import (
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"fmt"
	"strings"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"
)

// OWASP's first recommended setting. Each hash records its parameters, so these can be raised later.
const (
	passes       = 2
	threads      = 1
	paramsFormat = "m=%d,t=%d,p=%d"
)

var memoryKiB uint32 = 19 << 10

// UseMinimalCost makes new hashes cheap and weak. Only tests call it, before they hash anything.
func UseMinimalCost() { memoryKiB = 8 }

// running limits concurrent hashing, and with it the memory that a flood of sign-ins can use.
var running = make(chan struct{}, 2)

var encoding = base64.RawStdEncoding

func derive(password string, salt []byte, memory, passes uint32, threads uint8) []byte {
	running <- struct{}{}
	defer func() { <-running }()
	return argon2.IDKey([]byte(norm.NFKC.String(password)), salt, passes, memory, threads, 32)
}

// Hash returns the hash in PHC form.
func Hash(password string) string {
	salt := make([]byte, 16)
	rand.Read(salt)
	return fmt.Sprintf("$argon2id$v=%d$"+paramsFormat+"$%s$%s", argon2.Version, memoryKiB, passes, threads,
		encoding.EncodeToString(salt), encoding.EncodeToString(derive(password, salt, memoryKiB, passes, threads)))
}

// Matches checks a password. An empty hash matches nothing but takes as long as a real one, so
// that timing does not tell which users exist.
func Matches(hash, password string) bool {
	parts := strings.Split(hash, "$")
	if len(parts) != 6 {
		Hash(password)
		return false
	}
	var memory, passes uint32
	var threads uint8
	_, costErr := fmt.Sscanf(parts[3], paramsFormat, &memory, &passes, &threads)
	salt, saltErr := encoding.DecodeString(parts[4])
	want, keyErr := encoding.DecodeString(parts[5])
	return costErr == nil && saltErr == nil && keyErr == nil &&
		subtle.ConstantTimeCompare(derive(password, salt, memory, passes, threads), want) == 1
}
