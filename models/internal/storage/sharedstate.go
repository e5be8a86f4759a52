package storage

import "reflect"

// Higher packages keep their state here, keyed by its type. Each uses an unexported type, so none can reach another's.

// PerStore returns the store's one T, such as a cache. It starts as the zero value, and must be safe
// for concurrent use.
func PerStore[T any](s *Store) *T {
	key := reflect.TypeFor[T]()
	state, found := s.shared.Load(key)
	if !found {
		state, _ = s.shared.LoadOrStore(key, new(T))
	}
	return state.(*T)
}

// PerTx returns the transaction's one T, which starts as the zero value and lasts for the whole
// group of writes. If *T is a Flusher, it is flushed just before the commit.
func PerTx[T any](tx *Tx) *T {
	for _, state := range tx.attached {
		if found, ok := state.(*T); ok {
			return found
		}
	}
	state := new(T)
	tx.attached = append(tx.attached, state)
	return state
}

// Flusher is attached state that accumulates over a group, and is written once before the commit.
type Flusher interface{ Flush(tx *Tx) error }

func (tx *Tx) flushAttached() error {
	for _, state := range tx.attached {
		if flusher, ok := state.(Flusher); ok {
			if err := flusher.Flush(tx); err != nil {
				return err
			}
		}
	}
	return nil
}
