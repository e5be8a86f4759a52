package delivery

import (
	"bytes"
	"crypto/sha256"
	"database/sql"
	"errors"
	"strings"
	"time"

	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

const maxIdempotencyKey = 255

// Idempotency is a caller's key with a digest of what was sent under it. The zero value is no key.
type Idempotency struct {
	Key    *string
	Digest []byte
	// Life is how long the key is valid. With 0 it is valid as long as its event is kept, and only for the same content.
	Life time.Duration

	field string
}

// IdempotencyKey is a key as it was given. Field is its name in errors.
type IdempotencyKey struct{ Field, Value string }

// CheckIdempotency validates a key, which may be empty. It calls content only if there is a key.
func CheckIdempotency(p *storage.Problems, given IdempotencyKey, content func() []byte) Idempotency {
	key := p.Line(given.Field, given.Value, maxIdempotencyKey)
	if key == "" {
		return Idempotency{}
	}
	digest := sha256.Sum256(content())
	return Idempotency{Key: &key, Digest: digest[:], field: given.Field}
}

// ownerSeparator separates a stored key from the credential that owns it. A valid key cannot contain it.
const ownerSeparator = "\n"

// scopedTo makes the key private to one caller, and valid for a limited time.
func (idem Idempotency) scopedTo(caller access.Caller, life time.Duration) Idempotency {
	if idem.Key != nil {
		idem.Key = new(*idem.Key + ownerSeparator + access.CredentialOf(caller).ID())
		idem.Life = life
	}
	return idem
}

// GivenKey returns the idempotency key as the publisher gave it.
func (e Event) GivenKey() string {
	key, _, _ := strings.Cut(e.IdempotencyKey, ownerSeparator)
	return key
}

// RepeatOf returns the receipt of the event that already has this key, if there is one.
func RepeatOf(tx *storage.Tx, account int64, idem Idempotency) (Published, error) {
	first, found, err := findRepeat(tx, Event{AccountID: account}, idem)
	if !found {
		return Published{}, err
	}
	return receiptOf(first, true), nil
}

// findRepeat returns the event that already has this key. Only its ids, type, channels, size, number of
// deliveries and creation time are set, and Data if the content is the same as that of e.
func findRepeat(tx *storage.Tx, e Event, idem Idempotency) (first Event, found bool, err error) {
	if idem.Key == nil {
		return first, false, nil
	}
	owner, err := findKeyOwner(tx, dedupeKey{e.AccountID, *idem.Key})
	if err != nil || owner == nil {
		return first, false, err
	}
	first, digest := owner.Event, owner.digest
	switch {
	case idem.Life > 0 && tx.Now.Sub(first.CreatedAt) >= idem.Life:
		return first, false, tx.Exec("UPDATE events SET idempotency_key = NULL WHERE id = ?", first.ID)
	case bytes.Equal(digest, idem.Digest):
		first.Data = e.Data
	case idem.Life == 0 && digest != nil: // an erased event has no digest, and a repeat must not restore its data
		return first, false, storage.Errorf(storage.Conflict,
			"%s: this key was already used for event %s, which has other content", idem.field, first.UID())
	}
	return first, true, nil
}

// checkAliasIsFree rejects an alias that one of the account's stored events already has.
func checkAliasIsFree(tx *storage.Tx, e Event) error {
	if e.Alias == "" || storage.PerTx[prefetchedNames](tx).freeAliases[dedupeKey{e.AccountID, e.Alias}] {
		return nil
	}
	const query = `SELECT event_id, (SELECT nonce FROM events WHERE id = event_id) FROM event_aliases WHERE account_id = ? AND alias = ?`
	var owner int64
	var nonce sql.NullInt64
	err := tx.Row(query, e.AccountID, e.Alias).Scan(&owner, &nonce)
	switch {
	case errors.Is(err, sql.ErrNoRows):
		return nil
	case err != nil:
		return err
	case !nonce.Valid: // during an upgrade, an older node prunes events but not their aliases
		return tx.Exec("DELETE FROM event_aliases WHERE account_id = ? AND alias = ?", e.AccountID, e.Alias)
	}
	return storage.Errorf(storage.Conflict, "uid: the event %s was already published as %q", Event{ID: owner, Nonce: nonce.Int64}.UID(), e.Alias)
}

var aliasRows = database.InsertRows("event_aliases", "", "account_id bigint", "alias text", "event_id bigint")

func insertAlias(tx *storage.Tx, e *Event) error {
	if e.Alias == "" {
		return nil
	}
	return tx.InsertDeferred(aliasRows, e.AccountID, e.Alias, e.ID)
}
