package webhooks

import (
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/sealpost/sealpost/internal/filter"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Filters must not run inside a write, because all accounts share one writer. But only a write knows an account's webhooks
// for certain, and an extra query before it would slow the accounts that have no filter. So each write remembers the
// account's filters, and the next publish runs those before it writes.

// seenFilters holds the filters that each account had at its last publish on this node.
type seenFilters struct {
	mu        sync.RWMutex
	byAccount map[int64]accountFilters
}

type accountFilters struct {
	filters []*filter.Filter
	// oneAtATime limits an account's filtering to one core.
	oneAtATime *semaphore.Weighted
}

const maxFilteringAccounts = 5000

func (f *seenFilters) of(account int64) accountFilters {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.byAccount[account]
}

func (f *seenFilters) remember(account int64, filters []*filter.Filter) {
	known := f.of(account)
	if slices.Equal(known.filters, filters) {
		return
	}
	known.filters = filters
	if known.oneAtATime == nil {
		known.oneAtATime = semaphore.NewWeighted(1)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.byAccount == nil || len(f.byAccount) >= maxFilteringAccounts {
		f.byAccount = map[int64]accountFilters{}
	}
	f.byAccount[account] = known
}

// Prepare runs the filters that the account had at its last publish. Call it before the write.
func (m *Matcher) Prepare(ctx context.Context, store *storage.Store, account int64) error {
	known := storage.PerStore[seenFilters](store).of(account)
	if len(known.filters) == 0 {
		return nil
	}
	if known.oneAtATime.Acquire(ctx, 1) != nil {
		return errNotFiltered
	}
	defer known.oneAtATime.Release(1)
	m.prepared = make(map[string]bool, len(known.filters))
	err := storage.RunThrottled(ctx, account, len(m.Data), func() {
		event := filter.NewEvent(m.Type, m.Data) // not kept, since it can be many times the size of the data
		for _, f := range known.filters {
			m.prepared[f.String()] = f.Passes(event)
		}
	})
	if err != nil {
		return errNotFiltered
	}
	return nil
}

var errNotFiltered = storage.Errorf(storage.Unavailable, "the request ended before the event was filtered, and nothing was stored")

// Prepared reports whether Prepare has run every filter of these webhooks, and remembers the filters for the next publish.
func (m *Matcher) Prepared(store *storage.Store, account int64, all []Webhook) bool {
	var filters []*filter.Filter
	prepared := true
	for i := range all {
		if w := &all[i]; w.filter != nil {
			filters = append(filters, w.filter)
			_, tried := m.prepared[w.Filter]
			prepared = prepared && tried
		}
	}
	storage.PerStore[seenFilters](store).remember(account, filters)
	return prepared
}
