package access

import (
	"context"
	"database/sql"
	"sync"
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// memo remembers look-ups that every request makes: its key and its account. A change makes its own
// node forget everything before the caller is told of the commit. On SQLite there is no other node.
//
// On PostgreSQL a value is good for only the lease, from before its query began, and the caller of a
// change is told only after the lease. So by then no node knows the old value, even one that is cut off.
type memo[V any] struct {
	rounds rounds[V]

	mu         sync.RWMutex
	generation int
	values     map[string]remembered[V]
}

type remembered[V any] struct {
	value   V
	askedAt time.Time
}

const (
	maxMemo = 20_000
	// lease may never grow: an older node would not wait for that long.
	lease = 100 * time.Millisecond
)

// get returns sql.ErrNoRows for a name that load does not find.
func (m *memo[V]) get(ctx context.Context, s *storage.Store, name string, load loader[V]) (V, error) {
	now := time.Now()
	m.mu.RLock()
	known, found := m.values[name]
	generation := m.generation
	m.mu.RUnlock()
	if found && (!s.DB.Postgres() || now.Sub(known.askedAt) < lease) {
		return known.value, nil
	}
	value, found, err := m.rounds.get(ctx, name, load)
	if err != nil {
		return value, err
	}
	if !found {
		return value, sql.ErrNoRows
	}
	m.remember(generation, name, remembered[V]{value, now})
	return value, nil
}

func (m *memo[V]) remember(generation int, name string, value remembered[V]) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if generation != m.generation { // the value may be from before a change
		return
	}
	if m.values == nil || len(m.values) >= maxMemo {
		m.values = map[string]remembered[V]{}
	}
	m.values[name] = value
}

func (m *memo[V]) forget() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.generation++
	m.values = nil
}

type lookUps struct {
	keys     memo[knownKey] // by the key's hash
	accounts memo[Account]
}

// forgetLookUps must be called by a write that changes or removes a key or an account.
func forgetLookUps(tx *storage.Tx) {
	known := storage.Shared[lookUps](tx.Store)
	tx.AfterCommit(known.keys.forget)
	tx.AfterCommit(known.accounts.forget)
	if tx.Store.DB.Postgres() {
		tx.DelayAnswer(lease)
	}
}
