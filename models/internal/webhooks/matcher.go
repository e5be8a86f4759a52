package webhooks

import (
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/sealpost/sealpost/internal/filter"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Matcher decides which webhooks take one event. Publishing, the later explanation and the preview all
// ask it, so they cannot disagree. It is not safe for concurrent use.
type Matcher struct {
	Type    string
	Data    []byte
	Subject scope.Subject
	// Fact is set for a report. A filter then sees the type and data of its webhook's format.
	Fact *formats.Fact

	// events holds the event as filters see it: a report by its vocabulary, and any other under nil.
	events map[*formats.Format]*filter.Event
	// prepared holds whether the event passes each filter that Prepare has tried, by its text.
	prepared map[string]bool
}

// Match decides on the event, and returns the type's name in the webhook's format.
func (s *Matcher) Match(r WebhookRevision) (string, Verdict) {
	name, verdict := Match(r, s.Type, s.Subject, s.Fact)
	if verdict != Matched || r.filter == nil {
		return name, verdict
	}
	passes, known := s.prepared[r.Filter]
	if !known {
		passes = r.filter.Passes(s.eventFor(r.Format))
	}
	if !passes {
		return name, FilteredOut
	}
	return name, Matched
}

// Explain is Match outside the writer. For FilteredOut it also names the condition that has failed.
func (s *Matcher) Explain(ctx context.Context, account int64, r WebhookRevision) (name string, verdict Verdict, unmet string, err error) {
	name, verdict = Match(r, s.Type, s.Subject, s.Fact)
	if verdict != Matched || r.filter == nil {
		return name, verdict, "", nil
	}
	err = storage.RunThrottled(ctx, account, len(s.Data), func() { unmet = r.filter.Explain(s.eventFor(r.Format)) })
	if unmet != "" {
		verdict = FilteredOut
	}
	return name, verdict, unmet, err
}

func (s *Matcher) eventFor(format string) *filter.Event {
	var vocabulary *formats.Format
	if s.Fact != nil {
		vocabulary = Wire(format).Vocabulary()
	}
	if event, found := s.events[vocabulary]; found {
		return event
	}
	seen := formats.Event{Type: s.Type, Data: s.Data}
	if s.Fact != nil {
		seen, _ = vocabulary.Translate(*s.Fact) // Match has found that it has a word for it
	}
	if s.events == nil {
		s.events = map[*formats.Format]*filter.Event{}
	}
	s.events[vocabulary] = filter.NewEvent(seen.Type, seen.Data)
	return s.events[vocabulary]
}

// ParseFilter makes a revision that was read from the database ready for a Matcher.
func ParseFilter(r *WebhookRevision) (err error) {
	r.filter, err = filter.Parse(r.Filter)
	return err
}

// All accounts share one writer, so filters must not run in it. But only the writer knows an account's
// webhooks for certain, and asking the database first would slow the accounts that have no filter. So
// the writer notes the filters that it has met, and the next publish tries those before it writes.

// seenFilters holds the filters that each account had at its last publish on this node.
type seenFilters struct {
	mu        sync.RWMutex
	byAccount map[int64]accountFilters
}

type accountFilters struct {
	filters []*filter.Filter
	// turn has an account's events filtered one at a time, so that they take up one core at most.
	turn *semaphore.Weighted
}

const maxFilteringAccounts = 5000

func (f *seenFilters) of(account int64) accountFilters {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.byAccount[account]
}

func (f *seenFilters) note(account int64, filters []*filter.Filter) {
	known := f.of(account)
	if slices.Equal(known.filters, filters) {
		return
	}
	known.filters = filters
	if known.turn == nil {
		known.turn = semaphore.NewWeighted(1)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.byAccount == nil || len(f.byAccount) >= maxFilteringAccounts {
		f.byAccount = map[int64]accountFilters{}
	}
	f.byAccount[account] = known
}

// Prepare tries the filters that the account was last seen to have on a published event. Call it before the write.
func (s *Matcher) Prepare(ctx context.Context, store *storage.Store, account int64) error {
	known := storage.Shared[seenFilters](store).of(account)
	if len(known.filters) == 0 {
		return nil
	}
	if known.turn.Acquire(ctx, 1) != nil {
		return errNotFiltered
	}
	defer known.turn.Release(1)
	s.prepared = make(map[string]bool, len(known.filters))
	err := storage.RunThrottled(ctx, account, len(s.Data), func() {
		event := filter.NewEvent(s.Type, s.Data) // not kept, since it can be many times the size of the data
		for _, f := range known.filters {
			s.prepared[f.String()] = f.Passes(event)
		}
	})
	if err != nil {
		return errNotFiltered
	}
	return nil
}

var errNotFiltered = storage.Errorf(storage.Unavailable, "the request ended before the event was filtered, and nothing was stored")

// Prepared reports whether Prepare has tried every filter of the account's webhooks, and notes those for the next time.
func (s *Matcher) Prepared(store *storage.Store, account int64, all []Webhook) bool {
	var filters []*filter.Filter
	prepared := true
	for i := range all {
		if w := &all[i]; w.filter != nil {
			filters = append(filters, w.filter)
			_, tried := s.prepared[w.Filter]
			prepared = prepared && tried
		}
	}
	storage.Shared[seenFilters](store).note(account, filters)
	return prepared
}
