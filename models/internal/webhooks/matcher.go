package webhooks

import (
	"context"

	"github.com/sealpost/sealpost/internal/filter"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Matcher decides which webhooks match one event. Publishing, the event's page and the preview all use it, so they agree. It
// is not safe for concurrent use.
type Matcher struct {
	Type    string
	Data    []byte
	Subject scope.Subject
	// Fact is set for a report. A filter then sees the type and data of its webhook's format.
	Fact *formats.Fact

	// events caches the event as filters see it. A report has one for each vocabulary; any other event is under nil.
	events map[*formats.Format]*filter.Event
	// prepared has the result of each filter that Prepare has run, by the filter's text.
	prepared map[string]bool
}

// Match returns the event's type in the webhook's format, and the verdict.
func (m *Matcher) Match(r WebhookRevision) (string, Verdict) {
	name, verdict := Match(r, m.Type, m.Subject, m.Fact)
	if verdict != Matched || r.filter == nil {
		return name, verdict
	}
	passes, known := m.prepared[r.Filter]
	if !known {
		passes = r.filter.Passes(m.eventFor(r.Format))
	}
	if !passes {
		return name, FilteredOut
	}
	return name, Matched
}

// Explain is Match for use outside a write. For FilteredOut it also names the condition that failed.
func (m *Matcher) Explain(ctx context.Context, account int64, r WebhookRevision) (name string, verdict Verdict, unmet string, err error) {
	name, verdict = Match(r, m.Type, m.Subject, m.Fact)
	if verdict != Matched || r.filter == nil {
		return name, verdict, "", nil
	}
	err = storage.RunThrottled(ctx, account, len(m.Data), func() { unmet = r.filter.Explain(m.eventFor(r.Format)) })
	if unmet != "" {
		verdict = FilteredOut
	}
	return name, verdict, unmet, err
}

func (m *Matcher) eventFor(format string) *filter.Event {
	var vocabulary *formats.Format
	if m.Fact != nil {
		vocabulary = FormatByName(format).Vocabulary()
	}
	if event, found := m.events[vocabulary]; found {
		return event
	}
	seen := formats.Event{Type: m.Type, Data: m.Data}
	if m.Fact != nil {
		seen, _ = vocabulary.Translate(*m.Fact) // Match has found that the format has this type
	}
	if m.events == nil {
		m.events = map[*formats.Format]*filter.Event{}
	}
	m.events[vocabulary] = filter.NewEvent(seen.Type, seen.Data)
	return m.events[vocabulary]
}

// ParseFilter makes a revision that was read from the database ready for a Matcher.
func ParseFilter(r *WebhookRevision) (err error) {
	r.filter, err = filter.Parse(r.Filter)
	return err
}
