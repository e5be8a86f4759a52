package views

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models"
)

// tone selects the colour and icon of a badge or a note. Its value is a CSS class.
type tone string

const (
	good tone = "good"
	warn tone = "warn"
	bad  tone = "bad"
	off  tone = "off"
	// caution has the colour of warn, but marks a problem where warn marks waiting.
	caution tone = "caution"
	// missed marks what was not sent because its webhook was disabled.
	missed tone = "missed"
	info   tone = "info"
)

var toneIcons = map[tone]string{
	good:    "circle-check",
	warn:    "clock",
	caution: "triangle-alert",
	bad:     "circle-x",
	off:     "circle-minus",
	missed:  "circle-minus",
	info:    "info",
}

type status struct {
	tone tone
	word string
}

func deliveryStatus(d models.Delivery) status {
	switch {
	case d.State == models.Succeeded:
		return status{good, "Delivered"}
	case d.State == models.Failed:
		return status{bad, "Failed"}
	case d.Cancelled:
		return status{off, "Cancelled"}
	case d.State == models.Skipped:
		return status{missed, "Skipped"}
	case d.Round > 0:
		return status{warn, "Retrying"}
	}
	return status{warn, "Pending"}
}

// outcomeStatuses sums up an event's deliveries, the worst first.
func outcomeStatuses(o models.Outcome) (all []status) {
	for _, part := range []struct {
		count int
		status
	}{
		{o.Failed, status{bad, "failed"}},
		{o.Retrying, status{warn, "retrying"}},
		{o.Pending, status{warn, "pending"}},
		{o.Skipped, status{missed, "skipped"}},
		{o.Succeeded, status{good, "delivered"}},
	} {
		if part.count > 0 {
			all = append(all, status{part.tone, fmt.Sprint(part.count, " ", part.word)})
		}
	}
	return when(len(all) == 0, []status{{off, "No webhook took it"}}, all)
}

// unstable excludes a webhook whose attempts have all failed, which is shown as "Retrying" instead.
func unstable(w models.Webhook) bool {
	return w.Unstable() && (w.Recent.Failed < w.Recent.Attempts || w.LastError == "")
}

func webhookStatus(w models.Webhook) status {
	switch {
	case w.DeletedAt != 0:
		return status{off, "Deleted"}
	case !w.Enabled:
		return status{when(w.DisabledAutomatically(), bad, off), "Disabled"}
	case w.Paused:
		return status{warn, "Paused"}
	case w.Stalled():
		return status{warn, "Waiting"}
	case w.CircuitOpen():
		return status{bad, "Down"}
	case w.ConsecutiveFailures > 0:
		return status{bad, "Failing"}
	case unstable(w):
		return status{caution, "Unstable"}
	case w.LastError != "":
		return status{warn, "Retrying"}
	}
	return status{good, "Active"}
}

// webhookProblem says in a line what is wrong with a webhook, or nothing.
func webhookProblem(w models.Webhook) string {
	switch {
	case !w.Enabled:
		return when(w.DisabledAutomatically(), sentence(w.DisabledReason), "It was turned off by hand.")
	case w.Stalled():
		return "Its deliveries are waiting because of trouble on our side."
	case w.ConsecutiveFailures > 0:
		last := when(w.ConsecutiveFailures == 1, "delivery", number(w.ConsecutiveFailures)+" deliveries")
		return fmt.Sprintf("The last %s failed. %s", last, lastError(w))
	case unstable(w):
		return fmt.Sprintf("%s attempts failed in the last 24 hours. Last error: %s", failedAttempts(w.Recent), failingError(w))
	case w.LastError != "":
		return lastError(w)
	}
	return ""
}

// lastError says so if the error is from before the webhook's URL or settings were changed.
func lastError(w models.Webhook) string {
	return when(w.LastFailure == "", "Last error, before the webhook was changed: ", "Last error: ") + w.LastError
}

// certificateStatus shows a certificate in its last 30 days as active, for as long as its renewal is on schedule.
func certificateStatus(c models.Certificate, now models.Time) status {
	switch {
	case c.Overdue(now):
		return status{caution, "Renewal overdue"}
	case c.InForce() && c.Problem != "":
		return status{caution, "Renewal failed"}
	case c.InForce():
		return status{good, "Active"}
	}
	tones := map[models.CertState]tone{
		models.CertPending: warn, models.CertExpired: bad,
		models.CertFailed: bad, models.CertRevoked: bad, models.CertCancelled: off, models.CertRetired: off,
	}
	return status{tones[c.State], capitalized(string(c.State))}
}

var failureLabels = map[outbound.Failure]string{
	outbound.DNS: "DNS error", outbound.Refused: "Refused", outbound.TLS: "TLS error", outbound.Timeout: "Timeout",
	outbound.Blocked: "Blocked address", outbound.Connection: "Connection error", outbound.Redirect: "Redirect", outbound.Status: "Error status",
	outbound.Token: "Token endpoint error",
}

// responseLabel is the status code, or the class of failure if there was no response.
func responseLabel(code int, failure outbound.Failure) string {
	return when(code == 0, failureLabels[failure], fmt.Sprint("HTTP ", code))
}

var holdLabels = map[models.Hold]string{
	models.HoldPaused:    "paused",
	models.HoldResuming:  "resuming after a pause",
	models.HoldStall:     "trouble on our side",
	models.HoldCircuit:   "circuit breaker open",
	models.HoldOrder:     "in line (ordered)",
	models.HoldRateLimit: "rate limit",
	models.HoldCap:       "too many requests in flight",
}

// holdReason says why a webhook's deliveries wait.
func holdReason(ctx context.Context, w models.Webhook, hold models.Hold) string {
	switch hold {
	case models.HoldPaused:
		return whyPaused(ctx, w)
	case models.HoldResuming:
		return "A pause has just ended. Sending starts slowly and speeds up within seconds, oldest first."
	case models.HoldStall:
		return withProductName(ctx, w.StalledBy.Problem()) + ". This is not the receiver's fault and uses no attempts. Sending resumes by itself."
	case models.HoldCircuit:
		return "The receiver is down, so the circuit breaker is open: " + product(ctx) +
			" sends one probe every few seconds, and everything else as soon as a probe succeeds."
	case models.HoldOrder:
		return "This webhook is ordered: each delivery waits until the one before it has succeeded or used up its retries."
	case models.HoldRateLimit:
		if w.Wire().Chat && w.PaceAt.Sub(shell(ctx).Now) > time.Second {
			return w.Wire().Title + " has asked for a pause. Sending resumes " + relative(w.PaceAt, shell(ctx).Now) + "."
		}
		return fmt.Sprintf("This webhook has a rate limit of %s a second.", count(w.RateLimit, "request", "requests"))
	case models.HoldCap:
		return "This webhook or its account has as many requests in flight as it may. The rest follow as the receiver answers."
	}
	return ""
}

// describeOutcome says what happened to an event at one webhook, and why.
func describeOutcome(ctx context.Context, f models.MatchResult) (status, string) {
	switch f.Verdict {
	case models.NotSubscribed:
		return status{off, "Not subscribed"}, fmt.Sprintf("It was subscribed to %s, and this event is %s.", strings.Join(f.Then.EventTypes, ", "), f.Type)
	case models.NotInWildcard:
		return status{off, "Not subscribed"}, fmt.Sprintf("It was subscribed to all events, which did not include the built-in notice %s. To get it, choose that type.", f.Type)
	case models.OutOfScope:
		return status{off, "Out of scope"}, fmt.Sprintf("Its scope was %s, and this event is not about that.", f.Then.Scope)
	case models.NotInChannel:
		return status{off, "Not in its channels"}, fmt.Sprintf("It took only events in %s.", strings.Join(f.Then.Channels, " or "))
	case models.FilteredOut:
		changed := when(f.Then.Filter == f.Webhook.Filter, "", " The filter has been changed since.")
		return status{off, "Filtered out"}, "By its filter, " + f.Unmet + "." + changed
	case models.NotInFormat:
		return status{off, "Not in its format"}, fmt.Sprintf("The %s format has no event for this.", formatTitle(f.Then.Format))
	case models.Unknown:
		return status{off, "Not sent"}, "It did not ask for this event. The data that would say why has been erased."
	case models.NotYetCreated:
		return status{off, "Created later"}, "The webhook did not exist yet."
	}
	d := *f.Delivery
	switch {
	case d.State == models.Succeeded:
		return deliveryStatus(d), fmt.Sprintf("Sent as %s. The receiver answered HTTP %d%s.", d.Type, d.LastStatus, when(d.Attempts > 1, fmt.Sprint(" on attempt ", d.Attempts), ""))
	case d.Reason == "" && f.Webhook.Hold() != "":
		return deliveryStatus(d), holdReason(ctx, f.Webhook, f.Webhook.Hold())
	}
	return deliveryStatus(d), sentence(withProductName(ctx, d.Reason))
}

// worstOutcomesFirst puts what went wrong at the top, and the webhooks that did not ask for the event at the bottom.
func worstOutcomesFirst(ctx context.Context, outcomes []models.MatchResult) []models.MatchResult {
	return slices.SortedStableFunc(slices.Values(outcomes), func(a, b models.MatchResult) int {
		first, _ := describeOutcome(ctx, a)
		second, _ := describeOutcome(ctx, b)
		return byUrgency(first, second)
	})
}

func byUrgency(a, b status) int {
	order := []tone{bad, caution, missed, warn, good, off}
	return slices.Index(order, a.tone) - slices.Index(order, b.tone)
}
