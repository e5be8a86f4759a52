package cache

import (
	"context"
	"database/sql"
	"maps"
	"runtime"
	"slices"
	"sync"
	"time"
)

// LoadFunc returns the values that it finds for these names.
type LoadFunc[V any] func(ctx context.Context, names []string) (map[string]V, error)

// batchLoader combines concurrent look-ups. One query runs at a time, and the look-ups that arrive meanwhile
// share the next, so each gets the result of a query that began after it did. A lone look-up does not wait.
type batchLoader[V any] struct {
	mu      sync.Mutex
	running bool
	next    *batch[V]
}

type batch[V any] struct {
	names map[string]bool
	done  chan struct{}
	found map[string]V
	err   error
}

const loadTimeout = 5 * time.Second

func (l *batchLoader[V]) get(ctx context.Context, name string, load LoadFunc[V]) (none V, err error) {
	b := l.join(name, load)
	select {
	case <-b.done:
	case <-ctx.Done():
		return none, ctx.Err()
	}
	value, found := b.found[name]
	if b.err == nil && !found {
		return none, sql.ErrNoRows
	}
	return value, b.err
}

func (l *batchLoader[V]) join(name string, load LoadFunc[V]) *batch[V] {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.next == nil {
		l.next = &batch[V]{names: map[string]bool{}, done: make(chan struct{})}
	}
	l.next.names[name] = true
	if !l.running {
		l.running = true
		go l.run(load)
	}
	return l.next
}

func (l *batchLoader[V]) run(load LoadFunc[V]) {
	for b := l.takeNext(); b != nil; b = l.takeNext() {
		ctx, cancel := context.WithTimeout(context.Background(), loadTimeout)
		b.found, b.err = load(ctx, slices.Collect(maps.Keys(b.names)))
		cancel()
		close(b.done)
	}
}

// takeNext returns the waiting batch, which nothing joins after this. After nil, run must return.
func (l *batchLoader[V]) takeNext() *batch[V] {
	runtime.Gosched() // lets runnable requests join first
	l.mu.Lock()
	defer l.mu.Unlock()
	b := l.next
	l.next = nil
	l.running = b != nil
	return b
}
