package apikeys

import (
	"context"
	"database/sql"
	"encoding/hex"
	"errors"
	"strings"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/cache"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// cachedKey has what is needed to authenticate a key.
type cachedKey struct {
	hash        []byte
	uid, madeBy string
	caller      access.Caller
	account     int64
	revokedAt   storage.Time
	expiresAt   storage.Time
	use         *usage
}

// CallerOfKey authenticates an API key, and counts the request towards its rate limit. A revocation takes effect at once on every node.
func (s *Store) CallerOfKey(ctx context.Context, key, source string) (access.Caller, error) {
	hash := hex.EncodeToString(ids.Hash(strings.TrimSpace(key)))
	known, err := cache.Get(ctx, s.core, hash, s.loadKeys)
	now := s.core.Now()
	switch {
	case errors.Is(err, sql.ErrNoRows):
		return access.Caller{}, storage.Errorf(storage.Unauthorized, "the API key is not known")
	case err != nil:
		return access.Caller{}, err
	case known.revokedAt != 0:
		return access.Caller{}, storage.Errorf(storage.Unauthorized, "the API key has been revoked")
	case known.expiresAt != 0 && now >= known.expiresAt:
		return access.Caller{}, storage.Errorf(storage.Unauthorized, "the API key expired on %s", known.expiresAt.Std().Format(storage.MessageTime))
	}
	known.use.at.Store(int64(now))
	known.caller.Door = source
	if err := spendRate(ctx, s.core, known, now); err != nil {
		return access.Caller{}, err
	}
	return known.caller, nil
}

// metricsMark starts the stored hash of a metrics key, so that a node of an earlier release does not find the key. Such a node
// would let it read the event types, as it lets a key of any role.
const metricsMark = "metrics:"

func storedHash(hash []byte, role access.Role) []byte {
	if role == access.RoleMetrics {
		return append([]byte(metricsMark), hash...)
	}
	return hash
}

// loadKeys returns keys by their hashes, in hex.
func (s *Store) loadKeys(ctx context.Context, hashes []string) (map[string]cachedKey, error) {
	mark := hex.EncodeToString([]byte(metricsMark))
	var stored []string
	for _, hash := range hashes {
		stored = append(stored, hash, mark+hash)
	}
	inList, list := s.core.DB.InHexList(stored)
	keys, err := findKeys(s.core.Reader(ctx), "hash"+inList, list)
	byHash := make(map[string]cachedKey, len(keys))
	for _, key := range keys {
		byHash[strings.TrimPrefix(hex.EncodeToString(key.hash), mark)] = key
	}
	return byHash, err
}

func findKeys(c storage.Conn, where string, args ...any) ([]cachedKey, error) {
	fields := func(k *cachedKey) []any {
		return []any{&k.hash, &k.uid, &k.caller.Role, &k.caller.Name, &k.account, &k.revokedAt, &k.expiresAt, &k.madeBy}
	}
	const query = "SELECT hash, uid, role, name, coalesce(account_id, 0), revoked_at, expires_at, made_by FROM api_keys WHERE "
	keys, err := storage.Collect(c, fields, query+where, args...)
	for i := range keys {
		key := &keys[i]
		credential := access.Credential{
			KeyUID:     key.uid,
			AnyAccount: key.account == 0,
			Maker:      access.Maker{UID: key.uid},
			Origin:     access.KeyOrigin{User: key.madeBy, Through: describeKey(key.caller.Name)},
		}
		if key.account != 0 {
			credential.Accounts = []int64{key.account}
		}
		key.caller.Name = "key " + key.caller.Name
		key.caller = access.Authenticated(key.caller, credential)
		key.use = usageOf(c.Store, key.uid, key.account)
	}
	return keys, err
}

// RightsOf returns what the key with this id may do now.
func RightsOf(c storage.Conn, uid string) (access.Rights, error) {
	keys, err := findKeys(c, "uid = ? AND revoked_at = 0 AND (expires_at = 0 OR expires_at > ?)", uid, c.Store.Now())
	if err != nil || len(keys) == 0 {
		return nil, err
	}
	return access.Rights{keys[0].caller}, nil
}
