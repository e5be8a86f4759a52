package apikeys

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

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

// A key that seems to be staleRate ahead of its rate was counted before the clock went back.
const staleRate = 10 * time.Second

// spendRate lets an account key run up to a second ahead of its rate. The count in memory comes first, so that a
// flood never reaches the database, where the nodes share one.
func spendRate(ctx context.Context, s *storage.Store, key knownKey, now storage.Time) error {
	rate := s.Config.KeyRate
	if rate == 0 || key.caller.Role != access.RoleAccount {
		return nil
	}
	gap := time.Second / time.Duration(rate)
	limit := now.Add(time.Second - gap)
	allowed := key.use.spend(now, limit, gap)
	if allowed && s.DB.Postgres() {
		err := s.Write(ctx, key.use.account, func(tx *storage.Tx) error {
			const query = `UPDATE api_keys SET rate_at = CASE WHEN rate_at > ? THEN ? ELSE greatest(rate_at, ?) END + ?
				WHERE uid = ? AND (rate_at <= ? OR rate_at > ?) RETURNING id`
			stale := now.Add(staleRate)
			spent, err := storage.ExecReturning[int64](tx, query, stale, now, now, gap.Microseconds(), key.uid, limit, stale)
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
	if u.rateAt > now.Add(staleRate) {
		u.rateAt = now
	}
	if u.rateAt > limit {
		return false
	}
	u.rateAt = max(u.rateAt, now).Add(gap)
	return true
}

// SpendRateOf counts a request towards the rate limit of the key with this id, if there is such a key.
func SpendRateOf(c storage.Conn, uid string) error {
	if c.Store.Config.KeyRate == 0 {
		return nil
	}
	keys, err := findKeys(c, "uid = ?", uid)
	if err != nil || len(keys) == 0 {
		return err
	}
	return spendRate(c.Ctx, c.Store, keys[0], c.Store.Now())
}

// Retime moves last uses that lie in the future back to now.
func Retime(tx *storage.Tx) error {
	return tx.ExecList("UPDATE api_keys SET last_used_at = ?0 WHERE last_used_at > ?0", tx.Now)
}
