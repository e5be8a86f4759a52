package access

import (
	"sync"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// memo remembers look-ups that every request makes: its key and its account. It is used only on
// SQLite, where no process but the one server changes those, and each change forgets everything
// before its caller is told of the commit. On PostgreSQL every request asks the database.
type memo[K comparable, V any] struct {
	mu         sync.RWMutex
	generation int
	values     map[K]V
}

const maxMemo = 20_000

func (m *memo[K, V]) get(s *storage.Store, key K, load func() (V, error)) (V, error) {
	if s.DB.Postgres() {
		return load()
	}
	m.mu.RLock()
	value, ok := m.values[key]
	generation := m.generation
	m.mu.RUnlock()
	if ok {
		return value, nil
	}
	value, err := load()
	m.mu.Lock()
	defer m.mu.Unlock()
	if err == nil && generation == m.generation { // otherwise the value may be from before a change
		if m.values == nil || len(m.values) >= maxMemo {
			m.values = map[K]V{}
		}
		m.values[key] = value
	}
	return value, err
}

func (m *memo[K, V]) forget() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.generation++
	m.values = nil
}

type lookUps struct {
	keys     memo[string, knownKey] // by the key's hash
	accounts memo[string, Account]
}

// forgetLookUps must be called by a write that changes or removes a key or an account.
func forgetLookUps(tx *storage.Tx) {
	known := storage.Shared[lookUps](tx.Store)
	tx.AfterCommit(known.keys.forget)
	tx.AfterCommit(known.accounts.forget)
}
