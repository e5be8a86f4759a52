// Package ids makes the public identifiers and bearer tokens.
package ids

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/google/uuid"
)

var encoding = base32.NewEncoding("0123456789abcdefghjkmnpqrstvwxyz").WithPadding(base32.NoPadding)

// New returns a random identifier such as wh_3k9f….
func New(prefix string) string { return prefix + random(12) }

// Token returns a bearer credential with 240 random bits. Store only its Hash.
func Token(prefix string) string { return prefix + random(30) }

// Hash is the stored form of a token.
func Hash(token string) []byte {
	sum := sha256.Sum256([]byte(token))
	return sum[:]
}

func random(n int) string {
	b := make([]byte, n)
	rand.Read(b)
	return encoding.EncodeToString(b)
}

// Nonce returns a random value for a Ref.
func Nonce() int64 {
	var b [8]byte
	rand.Read(b[:])
	return int64(binary.BigEndian.Uint64(b[:]) >> 1)
}

// Ref identifies a row of a high-volume table. Its text forms encode the row id, so a look-up needs no index on random
// values, which would cost a page write per row. The nonce makes the id unguessable, and keeps it unique when a row id is
// reused after a backup is restored.
type Ref struct {
	Row   int64 // below 2^48
	Nonce int64
}

const refBytes = 14

func (r Ref) bytes() []byte {
	b := binary.BigEndian.AppendUint64(make([]byte, 0, 16), uint64(r.Nonce))
	b = binary.BigEndian.AppendUint64(b, uint64(r.Row)<<16^mask(r.Nonce))
	return b[:refBytes]
}

func fromBytes(b []byte) Ref {
	nonce := int64(binary.BigEndian.Uint64(b))
	var tail [8]byte
	copy(tail[:], b[8:])
	return Ref{Row: int64((binary.BigEndian.Uint64(tail[:]) ^ mask(nonce)) >> 16), Nonce: nonce}
}

// mask keeps neighbouring rows from looking alike. It is not encryption.
func mask(nonce int64) uint64 { return uint64(nonce) * 0x9e3779b97f4a7c15 }

// Text returns the id with its prefix, such as evt_0h4m….
func (r Ref) Text(prefix string) string { return prefix + encoding.EncodeToString(r.bytes()) }

// Parse reverses Text, in any letter case.
func Parse(prefix, text string) (Ref, bool) {
	text = strings.ToLower(text)
	b, err := encoding.DecodeString(strings.TrimPrefix(text, prefix))
	if err != nil || len(b) != refBytes {
		return Ref{}, false
	}
	ref := fromBytes(b)
	return ref, ref.Text(prefix) == text
}

// UUID returns the id in the shape of a version 4 UUID.
func (r Ref) UUID() string {
	b := r.bytes()
	return uuid.UUID(slices.Concat(b[:6], []byte{0x40, b[6], 0x80}, b[7:])).String()
}

// ParseUUID reverses UUID.
func ParseUUID(text string) (Ref, bool) {
	u, err := uuid.Parse(text)
	if err != nil || u[6] != 0x40 || u[8] != 0x80 {
		return Ref{}, false
	}
	return fromBytes(slices.Concat(u[:6], u[7:8], u[9:])), true
}
