package apikeys

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// usage is this node's record of a key's requests. SaveKeyUses copies the time of the last one to the database.
type usage struct {
	// account is the key's, or storage.NoAccount. A write to the key's row must hold its lock.
	account     int64
	at, savedAt atomic.Int64

	mu sync.Mutex
	// rateAt advances by one interval for each request. The key is over its limit while that is a second ahead of now (GCRA).
	rateAt storage.Time
}

// usageByKey holds a *usage for each key id.
type usageByKey struct{ sync.Map }

func usageOf(s *storage.Store, key string, account int64) *usage {
	uses := storage.PerStore[usageByKey](s)
	use, found := uses.Load(key)
	if !found {
		use, _ = uses.LoadOrStore(key, &usage{account: account})
	}
	return use.(*usage)
}

// KeyUseDelay is how often a server must call SaveKeyUses.
const KeyUseDelay = 30 * time.Second

// SaveKeyUses stores when keys were last used on this node.
func (s *Store) SaveKeyUses(ctx context.Context) error {
	type unsaved struct {
		key string
		use *usage
		at  int64
	}
	var all []unsaved
	for key, value := range storage.PerStore[usageByKey](s.core).Range {
		if use := value.(*usage); use.at.Load() != use.savedAt.Load() {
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

// A rateAt that is staleRate ahead of now was set before the clock went back, and is ignored.
const staleRate = 10 * time.Second

// spendRate applies an account key's rate limit, with a burst of one second's requests. It checks this node's count first,
// so that a flood never reaches the database, which has the count that nodes share.
func spendRate(ctx context.Context, s *storage.Store, key cachedKey, now storage.Time) error {
	rate := s.Config.KeyRate
	if rate == 0 || !slices.Contains(customerRoles, key.caller.Role) {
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
	rejection := storage.Errorf(storage.Throttled, "too many requests: the limit for this key is %d a second", rate)
	rejection.RetryAfter = time.Second
	return rejection
}

func (u *usage) spend(now, limit storage.Time, gap time.Duration) bool {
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
