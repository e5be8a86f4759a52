package delivery

import (
	"sync/atomic"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

type publishHint struct{ events []*Publication }

// PublishHint is the hint of a write that stores these events.
func PublishHint(events ...*Publication) storage.Hint { return publishHint{events} }

// fanOut is the number of deliveries of the latest event, used as an estimate for the next.
type fanOut struct{ deliveries atomic.Int64 }

// SharesLocks implements storage.Hint. Two nodes that store the same idempotency key or alias meet in its unique index.
func (publishHint) SharesLocks() bool { return true }

// Prefetch implements storage.Hint.
func (publishHint) Prefetch(tx *storage.Tx) error {
	var publishes []*Publication
	for _, hint := range storage.Hints[publishHint](tx) {
		publishes = append(publishes, hint.events...)
	}
	if err := webhooks.PrefetchVersions(tx); err != nil {
		return err
	}
	if err := tx.PrefetchIDs("events", len(publishes)); err != nil {
		return err
	}
	each := max(int(storage.PerStore[fanOut](tx.Store).deliveries.Load()), 1)
	if err := tx.PrefetchIDs("deliveries", len(publishes)*each); err != nil {
		return err
	}
	return prefetchNames(tx, publishes)
}

// recordHint is healthy for a success that will probably leave its webhook's state as it is.
type recordHint struct{ healthy bool }

// SharesLocks implements storage.Hint.
func (h recordHint) SharesLocks() bool { return h.healthy }

// Prefetch implements storage.Hint.
func (recordHint) Prefetch(tx *storage.Tx) error { return webhooks.PrefetchVersions(tx) }

// sharedHint is for a write that prefetches nothing, and needs only shared locks.
type sharedHint struct{}

// Prefetch implements storage.Hint.
func (sharedHint) Prefetch(*storage.Tx) error { return nil }

// SharesLocks implements storage.Hint.
func (sharedHint) SharesLocks() bool { return true }
