package access

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// knownKey is what authenticating needs of a key.
type knownKey struct {
	caller    Caller
	expiresAt storage.Time
	use       *keyUse
}

// CallerOfKey authenticates an API key, and counts the request towards its rate. A revocation holds at once, on every node.
func (s *Store) CallerOfKey(ctx context.Context, key, source string) (Caller, error) {
	hash := ids.Hash(strings.TrimSpace(key))
	load := func() (knownKey, error) { return findKey(s.core.Reader(ctx), "hash = ?", hash) }
	known, err := storage.Shared[lookUps](s.core).keys.get(s.core, string(hash), load)
	if err != nil {
		return Caller{}, err
	}
	now := s.core.Now()
	if known.expiresAt != 0 && now >= known.expiresAt {
		return Caller{}, storage.Errorf(storage.Unauthorized, "the API key expired on %s", known.expiresAt.Std().Format(MailTime))
	}
	known.use.at.Store(int64(now))
	known.caller.Door = source
	if err := s.spendRate(ctx, known, now); err != nil {
		return Caller{}, err
	}
	return known.caller, nil
}

func findKey[T []byte | string](c storage.Conn, where string, value T) (known knownKey, err error) {
	var account int64
	var revokedAt storage.Time
	caller := &known.caller
	err = c.Row("SELECT uid, role, name, coalesce(account_id, 0), revoked_at, expires_at FROM api_keys WHERE "+where, value).
		Scan(&caller.keyUID, &caller.Role, &caller.Name, &account, &revokedAt, &known.expiresAt)
	switch {
	case errors.Is(err, sql.ErrNoRows):
		return known, storage.Errorf(storage.Unauthorized, "the API key is not known")
	case err != nil:
		return known, err
	case revokedAt != 0:
		return known, storage.Errorf(storage.Unauthorized, "the API key has been revoked")
	}
	caller.Name = "key " + caller.Name
	caller.anyAccount = account == 0
	if account != 0 {
		caller.accounts = []int64{account}
	}
	known.use = useOf(c.Store, caller.keyUID, account)
	return known, nil
}

// keyUse is what this node knows of a key's use. A request writes only here, and SaveKeyUses to the database.
type keyUse struct {
	// account is the key's, or Installation. Whoever writes the key's row holds its lock.
	account     int64
	at, savedAt atomic.Int64

	mu sync.Mutex
	// rateAt is how far ahead the key has used up its rate.
	rateAt storage.Time
}

// keyUses holds a *keyUse by the key's id.
type keyUses struct{ sync.Map }

func useOf(s *storage.Store, key string, account int64) *keyUse {
	uses := storage.Shared[keyUses](s)
	use, found := uses.Load(key)
	if !found {
		use, _ = uses.LoadOrStore(key, &keyUse{account: account})
	}
	return use.(*keyUse)
}

// KeyUseDelay is how often a server must call SaveKeyUses.
const KeyUseDelay = 30 * time.Second

// SaveKeyUses stores when keys were last used on this node.
func (s *Store) SaveKeyUses(ctx context.Context) error {
	type unsaved struct {
		key string
		use *keyUse
		at  int64
	}
	var all []unsaved
	for key, value := range storage.Shared[keyUses](s.core).Range {
		if use := value.(*keyUse); use.at.Load() != use.savedAt.Load() {
			all = append(all, unsaved{key.(string), use, use.at.Load()})
		}
	}
	const perWrite = 200
	for some := range slices.Chunk(all, perWrite) {
		var accounts []int64
		for _, u := range some {
			accounts = append(accounts, u.use.account)
		}
		err := s.core.WriteMany(ctx, accounts, func(tx *storage.Tx) error {
			for _, u := range some {
				if err := tx.Exec("UPDATE api_keys SET last_used_at = ? WHERE uid = ? AND last_used_at < ?", u.at, u.key, u.at); err != nil {
					return err
				}
				tx.AfterCommit(func() { u.use.savedAt.Store(u.at) })
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// spendRate lets an account key run up to a second ahead of its rate. The count in memory comes first, so that a
// flood never reaches the database, where the nodes share one.
func (s *Store) spendRate(ctx context.Context, key knownKey, now storage.Time) error {
	rate := s.core.Config.KeyRate
	if rate == 0 || key.caller.Role != RoleAccount {
		return nil
	}
	gap := time.Second / time.Duration(rate)
	limit := now.Add(time.Second - gap)
	allowed := key.use.spend(now, limit, gap)
	if allowed && s.core.DB.Postgres() {
		err := s.core.Write(ctx, key.use.account, func(tx *storage.Tx) error {
			const query = "UPDATE api_keys SET rate_at = greatest(rate_at, ?) + ? WHERE uid = ? AND rate_at <= ? RETURNING id"
			tx.Wrote = true
			spent, err := storage.Column[int64](tx.Conn, query, now, gap.Microseconds(), key.caller.keyUID, limit)
			allowed = len(spent) > 0
			return err
		})
		if err != nil {
			return err
		}
	}
	if allowed {
		return nil
	}
	refusal := storage.Errorf(storage.Throttled, "too many requests: the limit for this key is %d a second", rate)
	refusal.RetryAfter = time.Second
	return refusal
}

func (u *keyUse) spend(now, limit storage.Time, gap time.Duration) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.rateAt > limit {
		return false
	}
	u.rateAt = max(u.rateAt, now).Add(gap)
	return true
}
