package views

import (
	"fmt"
	"strings"

	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models"
)

// tone gives a state its colour and shape.
type tone string

const (
	good tone = "good"
	warn tone = "warn"
	bad  tone = "bad"
	off  tone = "off"
)

var shapes = map[tone]string{
	good: "M1.5 6.5l3 3 6-7",
	warn: "M6 1a5 5 0 100 10A5 5 0 006 1zm0 2.6V6l1.6 1.2",
	bad:  "M2 2l8 8M10 2l-8 8",
	off:  "M2 6h8",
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
	case d.State == models.Skipped:
		return status{off, "Skipped"}
	case d.Round > 0:
		return status{warn, "Retrying"}
	}
	return status{warn, "Pending"}
}

func webhookStatus(w models.Webhook) status {
	switch {
	case w.DeletedAt != 0:
		return status{off, "Deleted"}
	case !w.Enabled:
		return status{off, "Disabled"}
	case w.CircuitOpen():
		return status{bad, "Down"}
	case w.ConsecutiveFailures > 0:
		return status{bad, "Failing"}
	case w.LastError != "":
		return status{warn, "Retrying"}
	}
	return status{good, "Active"}
}

// webhookProblem says in a line what is wrong with a webhook, or nothing.
func webhookProblem(w models.Webhook) string {
	switch {
	case !w.Enabled:
		return sentence(w.DisabledReason)
	case w.ConsecutiveFailures > 0:
		return fmt.Sprintf("%s in a row failed for good. Last error: %s", count(w.ConsecutiveFailures, "delivery", "deliveries"), w.LastError)
	case w.LastError != "":
		return "Last error: " + w.LastError
	}
	return ""
}

// certificateStatus shows a certificate in its last 30 days as active, for as long as its renewal is on schedule.
func certificateStatus(c models.Certificate, now models.Time) status {
	if c.Overdue(now) {
		return status{warn, "Renewal overdue"}
	}
	if c.InForce() && c.Problem != "" {
		return status{warn, "Renewal failed"}
	}
	if c.InForce() {
		return status{good, "Active"}
	}
	tones := map[models.CertState]tone{
		models.CertPending: warn, models.CertExpired: bad,
		models.CertFailed: bad, models.CertRevoked: bad, models.CertCancelled: off, models.CertRetired: off,
	}
	return status{tones[c.State], strings.TrimSuffix(sentence(string(c.State)), ".")}
}

var failureWords = map[outbound.Failure]string{
	outbound.DNS: "DNS error", outbound.Refused: "Refused", outbound.TLS: "TLS error", outbound.Timeout: "Timeout",
	outbound.Blocked: "Blocked address", outbound.Connection: "Connection error", outbound.Redirect: "Redirect", outbound.Status: "Bad status",
}

// outcome is the status code, or the class of failure when no answer came.
func outcome(code int, failure outbound.Failure) string {
	if code != 0 {
		return fmt.Sprint(code)
	}
	return failureWords[failure]
}

var holdWords = map[models.Hold]string{
	models.HoldTrouble:   "trouble on our side",
	models.HoldCircuit:   "circuit breaker open",
	models.HoldOrder:     "in line (ordered)",
	models.HoldRateLimit: "rate limit",
	models.HoldCap:       "too many requests in flight",
}

// holdReason says why a webhook's deliveries wait.
func holdReason(w models.Webhook, hold models.Hold) string {
	switch hold {
	case models.HoldTrouble:
		return w.StalledBy.Problem() + ". This is not the receiver's fault and uses no attempts. Sending resumes by itself."
	case models.HoldCircuit:
		return "The receiver is down, so the circuit breaker is open: Sealpost sends one probe every few seconds, and everything else as soon as a probe succeeds."
	case models.HoldOrder:
		return "This webhook is ordered: each delivery waits until the one before it has succeeded or failed for good."
	case models.HoldRateLimit:
		return fmt.Sprintf("This webhook has a rate limit of %s a second.", count(w.RateLimit, "request", "requests"))
	case models.HoldCap:
		return "This webhook or its account has as many requests in flight as it may. The rest follow as the receiver answers."
	}
	return ""
}

// fateWords answers "why did my customer not get this?" for one webhook.
func fateWords(f models.Fate) (status, string) {
	switch f.Verdict {
	case models.NotSubscribed:
		return status{off, "Not subscribed"}, fmt.Sprintf("Type not subscribed: it took %s, and this event is %s.", strings.Join(f.Then.EventTypes, ", "), f.Type)
	case models.OutOfScope:
		return status{off, "Out of scope"}, fmt.Sprintf("Its scope was %s, and this event is not about that.", f.Then.Scope)
	case models.NoWord:
		return status{off, "Not in its format"}, fmt.Sprintf("The %s format has no event for this.", f.Then.Format)
	case models.NotYetCreated:
		return status{off, "Created later"}, "The webhook did not exist yet."
	}
	d := *f.Delivery
	switch {
	case d.State == models.Succeeded:
		return deliveryStatus(d), fmt.Sprintf("Acknowledged with %d as %s, after %s.", d.LastStatus, d.Type, count(d.Attempts, "attempt", "attempts"))
	case d.State == models.Skipped && strings.HasPrefix(d.Reason, models.SkippedAsDisabled):
		return status{off, "Disabled"}, "Skipped, because " + d.Reason + "."
	case d.Reason == "" && f.Webhook.Hold() != "":
		return deliveryStatus(d), holdReason(f.Webhook, f.Webhook.Hold())
	}
	return deliveryStatus(d), sentence(d.Reason)
}
