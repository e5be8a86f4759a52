package delivery

import (
	"context"
	"errors"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// errFiltersChanged aborts a write so that the publish can evaluate new filters outside the writer.
var errFiltersChanged = storage.Errorf(storage.Unavailable, "the account's filters have changed")

// maxFilterTries keeps constant filter edits from delaying a publish forever. On the last try, new
// filters are evaluated inside the writer.
const maxFilterTries = 4

// WriteFiltered evaluates the webhooks' filters for the events, and then calls write, whose transaction must begin with
// checkFilters. If that finds a filter which was not evaluated, both steps are repeated.
func WriteFiltered(ctx context.Context, s *storage.Store, events []*Publication, write func(checkFilters func(*storage.Tx) error) error) error {
	for try := 1; ; try++ {
		for _, p := range events {
			if err := p.matcher.Prepare(ctx, s, p.event.AccountID); err != nil {
				return err
			}
		}
		err := write(func(tx *storage.Tx) error {
			prepared, err := filtersArePrepared(tx, events)
			if err == nil && !prepared && try < maxFilterTries {
				return errFiltersChanged
			}
			return err
		})
		if !errors.Is(err, errFiltersChanged) {
			return err
		}
	}
}

// filtersArePrepared looks at the first event of every account, so that the next try knows the filters of all.
func filtersArePrepared(tx *storage.Tx, events []*Publication) (bool, error) {
	prepared := true
	checked := map[int64]bool{}
	for _, p := range events {
		account := p.event.AccountID
		if checked[account] {
			continue
		}
		checked[account] = true
		all, err := webhooks.OfAccount(tx, account)
		if err != nil {
			return false, err
		}
		prepared = p.matcher.Prepared(tx.Store, account, all) && prepared
	}
	return prepared, nil
}
