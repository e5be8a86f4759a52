package delivery

import (
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

type publishHint struct{ names []uniqueName }

// fanOut is the number of deliveries of the latest event, used as an estimate for the next. Only the writer uses it.
type fanOut struct{ deliveries int }

// Prefetch implements storage.Hint.
func (publishHint) Prefetch(tx *storage.Tx) error {
	publishes := storage.Hints[publishHint](tx)
	if err := webhooks.PrefetchVersions(tx); err != nil {
		return err
	}
	if err := tx.PrefetchIDs("events", len(publishes)); err != nil {
		return err
	}
	each := max(storage.PerStore[fanOut](tx.Store).deliveries, 1)
	if err := tx.PrefetchIDs("deliveries", len(publishes)*each); err != nil {
		return err
	}
	return prefetchUnusedNames(tx, publishes)
}

type recordHint struct{}

// Prefetch implements storage.Hint.
func (recordHint) Prefetch(tx *storage.Tx) error { return webhooks.PrefetchVersions(tx) }
