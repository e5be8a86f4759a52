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

// OWASP's first recommended setting. A hash records its own, so these can rise later.
const (
	memoryKiB = 19 << 10
	passes    = 2
	lanes     = 1
	costForm  = "m=%d,t=%d,p=%d"
)

// running bounds the memory that a flood of sign-ins can take.
var running = make(chan struct{}, 2)

var encoding = base64.RawStdEncoding

func derive(password string, salt []byte, memory, passes uint32, lanes uint8) []byte {
	running <- struct{}{}
	defer func() { <-running }()
	return argon2.IDKey([]byte(norm.NFKC.String(password)), salt, passes, memory, lanes, 32)
}

// Hash returns the hash in PHC form.
func Hash(password string) string {
	salt := make([]byte, 16)
	rand.Read(salt)
	return fmt.Sprintf("$argon2id$v=%d$"+costForm+"$%s$%s", argon2.Version, memoryKiB, passes, lanes,
		encoding.EncodeToString(salt), encoding.EncodeToString(derive(password, salt, memoryKiB, passes, lanes)))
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
	var lanes uint8
	_, costErr := fmt.Sscanf(parts[3], costForm, &memory, &passes, &lanes)
	salt, saltErr := encoding.DecodeString(parts[4])
	want, keyErr := encoding.DecodeString(parts[5])
	return costErr == nil && saltErr == nil && keyErr == nil &&
		subtle.ConstantTimeCompare(derive(password, salt, memory, passes, lanes), want) == 1
}
