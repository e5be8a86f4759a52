package views

import (
	"context"
	"slices"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models"
)

// inEveryFormat reports whether a type is published as events, not as reports. Every format sends those under their own
// name.
func inEveryFormat(t models.EventType) bool { return t.Own || t.Listed() || t.ForOperator }

func formatHas(f *formats.Format, t models.EventType) bool {
	return inEveryFormat(t) || t.NativeTo(f)
}

// missingFrom reports whether a type comes from reports, and the format has no event of that name for them.
func missingFrom(f *formats.Format, t models.EventType) bool {
	return t.NativeTo(formats.Standard) && !formatHas(f, t)
}

// formatsWith lists the offered formats that have a type. Chat formats, which can show any, are left out.
func formatsWith(ctx context.Context, t models.EventType) []*formats.Format {
	return slices.DeleteFunc(shell(ctx).Settings.Offered(), func(f *formats.Format) bool { return f.Chat || !formatHas(f, t) })
}

// sample is an event type's sample request, as rendered for one format or one webhook.
type sample struct {
	label string
	body  []byte
}

// samplesFor renders a type's sample for the account's webhooks first, and then for the other formats that have the type.
func samplesFor(ctx context.Context, t models.EventType, webhooks []models.Webhook) (samples []sample) {
	shown := map[string]bool{}
	addFormat := func(f *formats.Format) {
		if !shown[f.Name] {
			shown[f.Name] = true
			samples = append(samples, sample{f.Title, f.Preview(t.Sample(f)).Body})
		}
	}
	for _, w := range webhooks {
		switch {
		case !formatHas(w.Wire(), t) || !t.Ping && !scope.Subscribed(w.EventTypes, t.Name):
		case w.Template != "":
			samples = append(samples, sample{title(w), w.SampleBody(t)})
		default:
			addFormat(w.Wire())
		}
	}
	others := formatsWith(ctx, t)
	if preferred := shell(ctx).Settings.Preferred(); formatHas(preferred, t) || len(samples)+len(others) == 0 {
		addFormat(preferred)
	}
	for _, f := range others {
		addFormat(f)
	}
	return samples
}

func enabledFirst(webhooks []models.Webhook) []models.Webhook {
	rank := func(w models.Webhook) int { return when(w.Enabled, 0, 1) }
	return slices.SortedStableFunc(slices.Values(webhooks), func(a, b models.Webhook) int { return rank(a) - rank(b) })
}
