package delivery

import (
	"bytes"
	"crypto/sha256"
	"database/sql"
	"errors"
	"strings"
	"time"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

const maxIdempotencyKey = 255

// Idempotency is a caller's key with a digest of what was sent under it. The zero value is no key.
type Idempotency struct {
	Key    *string
	Digest []byte
	// Life is 0 for a key that holds as long as its event is kept, and only for the same content.
	Life time.Duration
}

// CheckIdempotency checks a key, which may be empty. It asks for the content only if there is one.
func CheckIdempotency(p *storage.Problems, key string, content func() []byte) Idempotency {
	key = p.Line("Idempotency-Key", key, maxIdempotencyKey)
	if key == "" {
		return Idempotency{}
	}
	digest := sha256.Sum256(content())
	return Idempotency{Key: &key, Digest: digest[:]}
}

// ownerMark stands between a stored key and the credential that it belongs to. No key has it.
const ownerMark = "\n"

// of returns the key as one caller's own, for a time.
func (once Idempotency) of(caller access.Caller, life time.Duration) Idempotency {
	if once.Key != nil {
		once.Key = new(*once.Key + ownerMark + access.CredentialOf(caller))
		once.Life = life
	}
	return once
}

// GivenKey returns the idempotency key as the publisher gave it.
func (e Event) GivenKey() string {
	key, _, _ := strings.Cut(e.IdempotencyKey, ownerMark)
	return key
}

// RepeatOf returns the receipt of the event that already has this key, if there is one.
func RepeatOf(tx *storage.Tx, account int64, once Idempotency) (Published, error) {
	if once.Key == nil {
		return Published{}, nil
	}
	if unused, err := knownUnused(tx, uniqueName{account: account, key: *once.Key}); unused || err != nil {
		return Published{}, err
	}
	const query = `SELECT id, nonce, type, alias, channels, delivery_count, created_at, size, digest
		FROM events WHERE idempotency_key = ? AND account_id = ?`
	var first Event
	var digest []byte
	err := tx.Row(query, *once.Key, account).
		Scan(&first.ID, &first.Nonce, &first.Type, &first.Alias, &first.Channels, &first.DeliveryCount, &first.CreatedAt, &first.Size, &digest)
	if errors.Is(err, sql.ErrNoRows) {
		return Published{}, nil
	}
	if err != nil {
		return Published{}, err
	}
	same := bytes.Equal(digest, once.Digest)
	switch {
	case once.Life > 0 && tx.Now.Sub(first.CreatedAt) >= once.Life:
		return Published{}, tx.Exec("UPDATE events SET idempotency_key = NULL WHERE id = ?", first.ID)
	case once.Life == 0 && !same && digest != nil: // an erased event has none, and a repeat must not bring it back
		return Published{}, storage.Errorf(storage.Conflict,
			"Idempotency-Key: this key was already used for event %s, which has other content", first.UID())
	}
	return Published{ID: first.UID(), Deliveries: first.DeliveryCount, Repeat: true, Event: &first, sameContent: same}, nil
}
