package access

import (
	"context"
	"runtime"
	"sync"
	"time"
)

// rounds lets requests share their look-ups. One query runs at a time, and the requests that arrive
// meanwhile are served together by the next. So each is answered by a query that began after it did.
// There is no timer: a lone request waits for nothing.
type rounds[V any] struct {
	mu      sync.Mutex
	running bool
	next    *round[V]
}

type round[V any] struct {
	names []string
	asked map[string]bool
	done  chan struct{}
	found map[string]V
	err   error
}

// loader returns what it finds of these names.
type loader[V any] func(ctx context.Context, names []string) (map[string]V, error)

// roundTime ends a query on a server that is at work on it and gets nowhere.
const roundTime = 5 * time.Second

func (r *rounds[V]) get(ctx context.Context, name string, load loader[V]) (value V, found bool, err error) {
	joined := r.join(name, load)
	select {
	case <-joined.done:
		value, found = joined.found[name]
		return value, found, joined.err
	case <-ctx.Done():
		return value, false, ctx.Err()
	}
}

func (r *rounds[V]) join(name string, load loader[V]) *round[V] {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.next == nil {
		r.next = &round[V]{asked: map[string]bool{}, done: make(chan struct{})}
	}
	if !r.next.asked[name] {
		r.next.asked[name] = true
		r.next.names = append(r.next.names, name)
	}
	if !r.running {
		r.running = true
		go r.run(load)
	}
	return r.next
}

func (r *rounds[V]) run(load loader[V]) {
	for current := r.take(); current != nil; current = r.take() {
		ctx, cancel := context.WithTimeout(context.Background(), roundTime)
		current.found, current.err = load(ctx, current.names)
		cancel()
		close(current.done)
	}
}

// take closes the next round to newcomers. If there is none, the caller must stop running.
func (r *rounds[V]) take() *round[V] {
	runtime.Gosched() // requests that only lack a core get to join
	r.mu.Lock()
	defer r.mu.Unlock()
	taken := r.next
	r.next = nil
	r.running = taken != nil
	return taken
}
