// Package cache keeps the look-ups that every request makes, of its API key and its account, in memory.
//
// A write that changes one calls Invalidate, which empties this node's cache before the write returns.
// On SQLite there is no other node. On PostgreSQL an entry expires after ttl, counted from before its
// query began, and the write returns only ttl after its commit. By then no node has the old value, even
// one that has lost its connection.
package cache

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

const (
	maxEntries = 20_000
	maxHot     = 500
	// Do not raise this TTL: a node of an earlier release waits only 100 ms for other nodes' caches to expire.
	ttl = 100 * time.Millisecond
)

// generation counts a store's invalidations. An entry from an earlier one is void.
type generation struct{ atomic.Int64 }

type table[V any] struct {
	loader batchLoader[V]

	mu      sync.Mutex
	entries map[string]entry[V]
	// hot has the names of the entries that were used in the second half of their ttl. They are loaded again with the
	// next name that is missing, so that busy accounts share one query instead of expiring one by one.
	hot map[string]bool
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
	if value, found := t.get(s, name, entryNow[V](s)); found {
		return value, nil
	}
	return t.loader.get(ctx, name, func(ctx context.Context, names []string) (map[string]V, error) {
		return t.load(ctx, s, t.withHot(names), load)
	})
}

// load runs the query, and caches what it finds.
func (t *table[V]) load(ctx context.Context, s *storage.Store, names []string, load LoadFunc[V]) (map[string]V, error) {
	now := entryNow[V](s)
	loaded, err := load(ctx, names)
	if err != nil {
		return nil, err
	}
	for name, value := range loaded {
		t.put(name, value, now)
	}
	return loaded, nil
}

// withHot adds the hot names, and forgets them.
func (t *table[V]) withHot(names []string) []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, name := range names {
		delete(t.hot, name)
	}
	names = slices.AppendSeq(names, maps.Keys(t.hot))
	clear(t.hot)
	return names
}

// GetAll is Get for several names, with one query for those that are not cached. It leaves out those that load does not find.
func GetAll[V any](ctx context.Context, s *storage.Store, names []string, load LoadFunc[V]) (map[string]V, error) {
	t := storage.PerStore[table[V]](s)
	now := entryNow[V](s)
	all := make(map[string]V, len(names))
	var missing []string
	for _, name := range names {
		if value, found := t.get(s, name, now); found {
			all[name] = value
		} else {
			missing = append(missing, name)
		}
	}
	if len(missing) == 0 {
		return all, nil
	}
	loaded, err := t.load(ctx, s, missing, load)
	if err != nil {
		return nil, err
	}
	maps.Copy(all, loaded)
	return all, nil
}

// entryNow returns an entry without a value, for a query that has not begun yet.
func entryNow[V any](s *storage.Store) entry[V] {
	return entry[V]{generation: storage.PerStore[generation](s).Load(), loadedAt: time.Now()}
}

func (t *table[V]) get(s *storage.Store, name string, now entry[V]) (V, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	cached, found := t.entries[name]
	found = found && cached.generation == now.generation
	if !found || !s.DB.Postgres() {
		return cached.value, found
	}
	age := now.loadedAt.Sub(cached.loadedAt)
	if age > ttl/2 && age < ttl && len(t.hot) < maxHot {
		t.hot[name] = true
	}
	return cached.value, age < ttl
}

func (t *table[V]) put(name string, value V, e entry[V]) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.entries == nil || len(t.entries) >= maxEntries {
		t.entries, t.hot = map[string]entry[V]{}, map[string]bool{}
	}
	e.value = value
	t.entries[name] = e
}

// Invalidate voids every entry once the transaction has committed.
func Invalidate(tx *storage.Tx) {
	tx.AfterCommit(func() { storage.PerStore[generation](tx.Store).Add(1) })
	if tx.Store.DB.Postgres() {
		tx.DelayReturn(ttl)
	}
}
