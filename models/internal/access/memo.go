package access

import (
	"context"
	"database/sql"
	"sync"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// memo remembers look-ups that every request makes: its key and its account. It is used only on
// SQLite, where no process but the one server changes those, and each change forgets everything
// before its caller is told of the commit. On PostgreSQL every request asks the database, in rounds.
type memo[V any] struct {
	rounds rounds[V]

	mu         sync.RWMutex
	generation int
	values     map[string]V
}

const maxMemo = 20_000

// get returns sql.ErrNoRows for a name that load does not find.
func (m *memo[V]) get(ctx context.Context, s *storage.Store, name string, load loader[V]) (V, error) {
	get := m.remembered
	if s.DB.Postgres() {
		get = m.rounds.get
	}
	value, found, err := get(ctx, name, load)
	if err == nil && !found {
		err = sql.ErrNoRows
	}
	return value, err
}

func (m *memo[V]) remembered(ctx context.Context, name string, load loader[V]) (V, bool, error) {
	m.mu.RLock()
	value, found := m.values[name]
	generation := m.generation
	m.mu.RUnlock()
	if found {
		return value, true, nil
	}
	loaded, err := load(ctx, []string{name})
	value, found = loaded[name]
	m.mu.Lock()
	defer m.mu.Unlock()
	if err == nil && found && generation == m.generation { // otherwise the value may be from before a change
		if m.values == nil || len(m.values) >= maxMemo {
			m.values = map[string]V{}
		}
		m.values[name] = value
	}
	return value, found, err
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
}
