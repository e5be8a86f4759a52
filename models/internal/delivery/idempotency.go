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
		once.Key = new(*once.Key + ownerMark + access.CredentialOf(caller).ID())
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
	first, found, err := findRepeat(tx, Event{AccountID: account}, once)
	if !found {
		return Published{}, err
	}
	return receiptOf(first, true), nil
}

// findRepeat returns the event that already has the key of e. That has only its ids, type, channels,
// size, number of deliveries and time of creation, and the data of e if the content is the same.
func findRepeat(tx *storage.Tx, e Event, once Idempotency) (first Event, found bool, err error) {
	if once.Key == nil || knownUnused(tx, uniqueName{account: e.AccountID, key: *once.Key}) {
		return first, false, nil
	}
	const query = `SELECT id, nonce, type, alias, channels, delivery_count, created_at, size, digest
		FROM events WHERE idempotency_key = ? AND account_id = ?`
	var digest []byte
	err = tx.Row(query, *once.Key, e.AccountID).
		Scan(&first.ID, &first.Nonce, &first.Type, &first.Alias, &first.Channels, &first.DeliveryCount, &first.CreatedAt, &first.Size, &digest)
	switch {
	case errors.Is(err, sql.ErrNoRows):
		return first, false, nil
	case err != nil:
		return first, false, err
	case once.Life > 0 && tx.Now.Sub(first.CreatedAt) >= once.Life:
		return first, false, tx.Exec("UPDATE events SET idempotency_key = NULL WHERE id = ?", first.ID)
	case bytes.Equal(digest, once.Digest):
		first.Data = e.Data
	case once.Life == 0 && digest != nil: // an erased event has none, and a repeat must not bring it back
		return first, false, storage.Errorf(storage.Conflict,
			"Idempotency-Key: this key was already used for event %s, which has other content", first.UID())
	}
	return first, true, nil
}
