package storage

import (
	"bytes"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"slices"
	"sync"

	"github.com/sealpost/sealpost/internal/secretbox"
	"github.com/sealpost/sealpost/models/database"
)

// Secrets are sealed with a random data key, and the data key with the master key. So changing the master
// key is one atomic write, which does not affect running servers. rekey.go can change the data key too.
const dataKeyName = "data_key"

// keyRingName is the setting with a storedRing, sealed with the data key. It is absent until that is first changed.
const keyRingName = "key_ring"

// storedRing is stored as JSON, so its tags must not change.
type storedRing struct {
	// Retired are earlier data keys. They are kept while a value may still be sealed with one.
	Retired []secretbox.Key `json:"retired"`
	// Cookies come from the first data key and never change, so that a rekey signs nobody out.
	Cookies CookieKeys `json:"cookies"`
}

// CookieKeys sign and encrypt cookies.
type CookieKeys struct {
	Sign    []byte `json:"sign"`
	Encrypt []byte `json:"encrypt"`
}

// dataKeys are the keys as the database had them at one moment.
type dataKeys struct {
	// sealed is the current key as it is stored. Comparing it detects a change.
	sealed  []byte
	current secretbox.Key
	storedRing
}

// keyRing is this process's copy of the keys.
type keyRing struct {
	mu     sync.Mutex
	master secretbox.Key
	latest dataKeys
	// known has every data key seen so far, because a row may have been read just before it was resealed.
	known  []secretbox.Key
	holder *keyHolder
}

var errKeysChanged = errors.New("the master key was changed while this was running; start it again with the new one")

// ErrWrongMasterKey means that the database was set up with another master key.
var ErrWrongMasterKey = errors.New("the master key is not the one that this database was set up with")

func sealedDataKey(ctx context.Context, db *database.DB) (sealed []byte, err error) {
	if found, err := db.HasTable(ctx, "settings"); err != nil || !found {
		return nil, err
	}
	err = db.Read.QueryRowContext(ctx, "SELECT value FROM settings WHERE name = ?", dataKeyName).Scan(&sealed)
	if errors.Is(err, sql.ErrNoRows) {
		err = nil
	}
	return sealed, err
}

// NeedsMasterKey reports whether the database is already bound to a master key.
func NeedsMasterKey(ctx context.Context, db *database.DB) (bool, error) {
	sealed, err := sealedDataKey(ctx, db)
	return sealed != nil, err
}

// CheckMasterKey returns ErrWrongMasterKey unless the key opens the database or the database is new.
func CheckMasterKey(ctx context.Context, db *database.DB, master secretbox.Key) error {
	sealed, err := sealedDataKey(ctx, db)
	if err != nil || sealed == nil {
		return err
	}
	if _, err := master.Open(dataKeyName, sealed); err != nil {
		return ErrWrongMasterKey
	}
	return nil
}

// openKeys reads the data key, after creating it in a new database.
func (s *Store) openKeys(ctx context.Context) error {
	s.keys.master = s.Config.MasterKey
	key := secretbox.NewKey()
	const create = "INSERT INTO settings (name, value) VALUES (?, ?) ON CONFLICT DO NOTHING"
	if _, err := s.DB.Write.ExecContext(ctx, create, dataKeyName, s.keys.master.Seal(dataKeyName, key[:])); err != nil {
		return err
	}
	if _, err := s.Reader(ctx).readKeys(); err != nil || !s.Config.Serves {
		return err
	}
	return s.registerKeyHolder(ctx)
}

// readKeys decrypts the data key with the master key or, if that has changed since startup, with the keyHolder.
func (c Conn) readKeys() (keys dataKeys, err error) {
	r := &c.Store.keys
	r.mu.Lock()
	master, holder := r.master, r.holder
	r.mu.Unlock()

	var ring, held []byte
	const query = `SELECT (SELECT value FROM settings WHERE name = ?), (SELECT value FROM settings WHERE name = ?),
		(SELECT data_key FROM key_holders WHERE public_key = ?)`
	if err := c.Row(query, dataKeyName, keyRingName, holder.id()).Scan(&keys.sealed, &ring, &held); err != nil {
		return keys, err
	}
	raw, err := master.Open(dataKeyName, keys.sealed)
	if err != nil {
		if raw, err = holder.open(held); err != nil {
			return keys, err
		}
	}
	keys.current = secretbox.Key(raw)
	if keys.storedRing, err = openRing(keys.current, ring); err != nil {
		return keys, err
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	r.latest = keys
	for _, key := range append(slices.Clone(keys.Retired), keys.current) {
		if !slices.Contains(r.known, key) {
			r.known = append([]secretbox.Key{key}, r.known...)
		}
	}
	return keys, nil
}

func openRing(key secretbox.Key, sealed []byte) (ring storedRing, err error) {
	if sealed == nil {
		return storedRing{Cookies: CookieKeys{Sign: key.Derive("cookie signature"), Encrypt: key.Derive("cookie encryption")}}, nil
	}
	plain, err := key.Open(keyRingName, sealed)
	if err != nil {
		return ring, err
	}
	return ring, json.Unmarshal(plain, &ring)
}

func (r *keyRing) snapshot() (dataKeys, []secretbox.Key) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.latest, r.known
}

// CookieKeys are the same on every node.
func (s *Store) CookieKeys() CookieKeys {
	latest, _ := s.keys.snapshot()
	return latest.Cookies
}

// currentKeys locks the keys until the transaction ends. So once a rekey has committed
// its new key, nothing can be sealed with an older one.
func (tx *Tx) currentKeys() (dataKeys, error) {
	query := "SELECT value FROM settings WHERE name = ?"
	if tx.Store.DB.Postgres() {
		query += " FOR SHARE"
	}
	var sealed []byte
	if err := tx.Row(query, dataKeyName).Scan(&sealed); err != nil {
		return dataKeys{}, err
	}
	if latest, _ := tx.Store.keys.snapshot(); bytes.Equal(sealed, latest.sealed) {
		return latest, nil
	}
	return tx.readKeys()
}

// Seal encrypts a value that the transaction stores. Its column must be listed for a rekey: see SealedColumn.
func (tx *Tx) Seal(label string, plain []byte) ([]byte, error) {
	keys, err := tx.currentKeys()
	if err != nil {
		return nil, err
	}
	return keys.current.Seal(label, plain), nil
}

// Open reverses Seal. It reloads the keys if the value is sealed with one that this process has not seen.
func (c Conn) Open(label string, sealed []byte) ([]byte, error) {
	if plain, err := c.Store.keys.open(label, sealed); err == nil {
		return plain, nil
	}
	if _, err := c.readKeys(); err != nil {
		return nil, err
	}
	return c.Store.keys.open(label, sealed)
}

func (r *keyRing) open(label string, sealed []byte) ([]byte, error) {
	_, known := r.snapshot()
	for _, key := range known {
		if plain, err := key.Open(label, sealed); err == nil {
			return plain, nil
		}
	}
	return nil, secretbox.ErrWrongKey
}
