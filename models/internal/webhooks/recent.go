package webhooks

import (
	"cmp"
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// Recent sums a webhook's attempts of the last 24 hours. Health knows only of failures in a row, so
// it misses a receiver that fails now and then.
type Recent struct {
	Attempts, Failed int64
	// FirstFailed is the start of the first hour with a failure.
	FirstFailed storage.Time
	// SucceededSince counts the attempts in the hours after the last one with a failure.
	SucceededSince int64
}

// AddHour adds the attempts of an hour. Hours must come in order.
func AddHour(r Recent, start storage.Time, succeeded, failed int64) Recent {
	r.Attempts += succeeded + failed
	r.Failed += failed
	r.SucceededSince += succeeded
	if failed > 0 {
		r.FirstFailed = cmp.Or(r.FirstFailed, start)
		r.SucceededSince = 0
	}
	return r
}

const (
	unstableShare = 0.1
	// After recoveredAfter successes in a row, a receiver no longer counts as unstable.
	recoveredAfter = 20
	// A webhook that has been disabled for staleAfter has probably been abandoned.
	staleAfter = 7 * 24 * time.Hour
)

// FailedShare is the part of the attempts that failed, from 0 to 1.
func (r Recent) FailedShare() float64 { return float64(r.Failed) / float64(max(r.Attempts, 1)) }

// Unstable reports whether a tenth or more of the attempts failed, and that has not clearly ended.
func (r Recent) Unstable() bool {
	return r.FailedShare() >= unstableShare && r.SucceededSince < recoveredAfter
}

// Unstable is Recent.Unstable, unless nothing has failed since the webhook's URL or request was changed.
func (w Webhook) Unstable() bool { return w.LastFailure != "" && w.Recent.Unstable() }

// disabledByHand is the reason of a webhook that someone has turned off. It is stored.
const disabledByHand = "turned off by hand"

// DisabledAutomatically reports whether the webhook is off because of its failures.
func (h Health) DisabledAutomatically() bool { return !h.Enabled && h.DisabledReason != disabledByHand }

// IsDisabledAutomatically is DisabledAutomatically in SQL.
const IsDisabledAutomatically = "NOT enabled AND disabled_reason <> '" + disabledByHand + "'"

// InTrouble reports whether the webhook is failing, stalled, unstable or disabled automatically.
func (w Webhook) InTrouble() bool {
	if !w.Enabled {
		return w.DisabledAutomatically()
	}
	return w.LastError != "" || w.Stalled() || w.Unstable()
}

// TroubleSince is when InTrouble became true. For an unstable webhook it is exact only to the hour, and at most a day ago.
func (w Webhook) TroubleSince() storage.Time {
	if w.Enabled && w.Unstable() && (w.FailingSince == 0 || w.Recent.FirstFailed.Add(time.Hour) <= w.FailingSince) {
		return w.Recent.FirstFailed
	}
	return cmp.Or(w.FailingSince, w.StalledAt, w.DisabledAt)
}

// WorstFirst orders failing webhooks: those that receive nothing, then those that receive some events, then those that were
// disabled long ago. Within each, a larger share of failures goes first, and then an earlier start.
func WorstFirst(a, b Webhook, now storage.Time) int {
	return cmp.Or(
		cmp.Compare(severity(b, now), severity(a, now)),
		cmp.Compare(failedShare(b), failedShare(a)),
		cmp.Compare(a.TroubleSince(), b.TroubleSince()),
	)
}

func severity(w Webhook, now storage.Time) int {
	const stale, delayed, cutOff = 0, 1, 2
	switch {
	case !w.Enabled && now.Sub(w.DisabledAt) > staleAfter:
		return stale
	case !w.Enabled, w.CircuitOpen(), w.Stalled(), w.ConsecutiveFailures > 0:
		return cutOff
	}
	return delayed
}

// failedShare counts a webhook to which nothing is sent as failing throughout.
func failedShare(w Webhook) float64 {
	if !w.Enabled || w.Stalled() || w.Recent.Attempts == 0 {
		return 1
	}
	return w.Recent.FailedShare()
}
