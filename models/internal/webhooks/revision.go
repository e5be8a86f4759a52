package webhooks

import (
	"slices"

	"github.com/sealpost/sealpost/internal/filter"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Verdict says whether a webhook takes an event, and if not, why.
type Verdict string

const (
	Matched       Verdict = "matched"
	NotInFormat   Verdict = "no_word" // the format has no name for the reported fact
	NotSubscribed Verdict = "not_subscribed"
	NotInWildcard Verdict = "not_in_wildcard" // it subscribes to *, which left out Sealpost's own events
	OutOfScope    Verdict = "out_of_scope"
	NotInChannel  Verdict = "not_in_channel"
	FilteredOut   Verdict = "filtered_out"
	NotYetCreated Verdict = "not_yet_created"
	Unknown       Verdict = "unknown" // it did not take the event, whose data has been erased since
)

// WebhookRevision is a snapshot of the settings that select a webhook's events. It explains later why an event did or did not match.
type WebhookRevision struct {
	ID           int64 `bun:",pk,autoincrement"`
	WebhookID    int64
	AfterEventID int64 // the revision applies to events with a higher id
	URL          string
	Format       string
	EventTypes   []string
	Scope        scope.Scope
	Channels     []string `bun:",nullzero"`
	Filter       string
	Deleted      bool

	filter *filter.Filter
}

// RevisionOf returns the webhook's current revision.
func RevisionOf(w Webhook) WebhookRevision {
	return WebhookRevision{
		WebhookID:  w.ID,
		URL:        w.URL,
		Format:     w.Format,
		EventTypes: w.EventTypes,
		Scope:      w.Scope,
		Channels:   w.Channels,
		Filter:     w.Filter,
		Deleted:    w.DeletedAt != 0,
		filter:     w.filter,
	}
}

// Match checks the type, the scope and the channels. It skips the filter, which needs the event's data.
func Match(r WebhookRevision, eventType string, subject scope.Subject, fact *formats.Fact) (string, Verdict) {
	if fact != nil {
		translated, ok := FormatByName(r.Format).Translate(*fact)
		if !ok {
			return eventType, NotInFormat
		}
		eventType = translated.Type
	}
	switch {
	case !scope.Subscribed(r.EventTypes, eventType):
		return eventType, NotSubscribed
	case fact != nil && fact.NoWildcard && !scope.SubscribedByName(r.EventTypes, eventType):
		return eventType, NotInWildcard
	case !r.Scope.Matches(subject):
		return eventType, OutOfScope
	case !matchesChannels(r.Channels, subject.Channels):
		return eventType, NotInChannel
	}
	return eventType, Matched
}

// matchesChannels is true for a webhook without channels, and otherwise if the event is in one of them.
func matchesChannels(wanted, given []string) bool {
	return len(wanted) == 0 || slices.ContainsFunc(given, func(channel string) bool { return slices.Contains(wanted, channel) })
}

// recordRevision stores a new revision if it differs from the old one. A revision starts at an event id and not at a time,
// because nodes' clocks may differ.
func recordRevision(tx *storage.Tx, old, w Webhook) error {
	unchanged := old.URL == w.URL &&
		old.Format == w.Format &&
		old.Scope == w.Scope &&
		old.Filter == w.Filter &&
		old.DeletedAt == w.DeletedAt &&
		slices.Equal(old.Channels, w.Channels) &&
		slices.Equal(old.EventTypes, w.EventTypes)
	if unchanged {
		return nil
	}
	r := RevisionOf(w)
	if err := tx.Row("SELECT coalesce(max(id), 0) FROM events WHERE account_id = ?", w.AccountID).Scan(&r.AfterEventID); err != nil {
		return err
	}
	return tx.Insert(&r)
}
