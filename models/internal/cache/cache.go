// Package cache keeps the look-ups that every request makes, of its API key and its account, in memory.
//
// A write that changes one calls Invalidate, which empties this node's cache before the write returns.
// On SQLite there is no other node. On PostgreSQL an entry expires after ttl, counted from before its
// query began, and the write returns only ttl after its commit. By then no node has the old value, even
// one that has lost its connection.
package cache

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

const (
	maxEntries = 20_000
	// Do not raise this TTL: a node of an earlier release waits only 100 ms for other nodes' caches to expire.
	ttl = 100 * time.Millisecond
)

// generation counts a store's invalidations. An entry from an earlier one is void.
type generation struct{ atomic.Int64 }

type table[V any] struct {
	loader batchLoader[V]

	mu      sync.RWMutex
	entries map[string]entry[V]
}

type entry[V any] struct {
	value V
	// Both are from before the query began.
	generation int64
	loadedAt   time.Time
}

// Get returns the V with this name, or sql.ErrNoRows if load does not find one. Each type V has its own cache.
func Get[V any](ctx context.Context, s *storage.Store, name string, load LoadFunc[V]) (V, error) {
	t := storage.PerStore[table[V]](s)
	current := storage.PerStore[generation](s).Load()
	now := time.Now()
	t.mu.RLock()
	cached, found := t.entries[name]
	t.mu.RUnlock()
	if found && cached.generation == current && (!s.DB.Postgres() || now.Sub(cached.loadedAt) < ttl) {
		return cached.value, nil
	}
	value, err := t.loader.get(ctx, name, load)
	if err != nil {
		return value, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.entries == nil || len(t.entries) >= maxEntries {
		t.entries = map[string]entry[V]{}
	}
	t.entries[name] = entry[V]{value, current, now}
	return value, nil
}

// Invalidate voids every entry once the transaction has committed.
func Invalidate(tx *storage.Tx) {
	tx.AfterCommit(func() { storage.PerStore[generation](tx.Store).Add(1) })
	if tx.Store.DB.Postgres() {
		tx.DelayReturn(ttl)
	}
}
