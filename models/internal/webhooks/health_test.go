package webhooks

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sealpost/sealpost/models/internal/notify"
	"github.com/sealpost/sealpost/models/internal/storage"
)

var start = storage.TimeOf(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))

// The outcomes that the tables are written in.
var outcomes = map[string]Outcome{
	"ok":       {Succeeded: true, Status: http.StatusOK},
	"retry":    {Status: http.StatusInternalServerError, Error: "HTTP 500"},
	"final":    {Status: http.StatusInternalServerError, Error: "HTTP 500", Final: true},
	"gone":     {Status: http.StatusGone, Error: "HTTP 410", Final: true, Gone: true},
	"plain410": {Status: http.StatusGone, Error: "HTTP 410", Final: true},
}

// play applies outcomes by name, a second apart, and returns the alerts. "hour" lets an hour pass.
func play(w Webhook, steps string) (after Webhook, alerts string) {
	var kinds []string
	now := start
	for step := range strings.FieldsSeq(steps) {
		now = now.Add(time.Second)
		switch step {
		case "hour":
			now = now.Add(time.Hour)
		case "enable":
			w = enable(w)
		default:
			outcome := outcomes[step]
			outcome.At = now
			var kind string
			w, kind = NextHealth(w, outcome)
			if kind != "" {
				kinds = append(kinds, strings.TrimPrefix(kind, "webhook."))
			}
		}
	}
	return w, strings.Join(kinds, " ")
}

func TestDisabling(t *testing.T) {
	for _, c := range []struct {
		disableAfter int
		steps        string
		wantReason   string
	}{
		{2, "final", ""},
		{2, "final final", "too many failed deliveries in a row (2), the last with HTTP 500"},
		{2, "final retry retry final", "too many failed deliveries in a row (2), the last with HTTP 500"},
		{2, "final ok final", ""},
		{2, "final final enable final", ""},
		{1, "retry retry retry", ""},
		{0, "final final final", ""},
		{0, "gone", "the receiver answered 410 Gone"},
		{2, "plain410", ""},
	} {
		w := DefaultWebhook()
		w.DisableAfter = c.disableAfter
		w, _ = play(w, c.steps)
		if w.DisabledReason != c.wantReason || w.Enabled != (c.wantReason == "") {
			t.Errorf("disable after %d, %s: enabled is %t, because %q", c.disableAfter, c.steps, w.Enabled, w.DisabledReason)
		}
	}
}

func TestAlerts(t *testing.T) {
	for steps, want := range map[string]string{
		"ok retry ok":              "",
		"final final":              "failing",
		"final hour final":         "failing",
		"final ok ok":              "failing recovered",
		"final ok final ok":        "failing recovered",
		"final ok hour final":      "failing recovered failing",
		"final final final":        "failing disabled",
		"final ok gone":            "failing recovered disabled",
		"gone enable hour final":   "disabled",
		"gone enable retry ok":     "disabled recovered",
		"gone enable gone":         "disabled disabled",
		"gone enable ok final ok":  "disabled recovered",
		"retry hour retry hour ok": "",
	} {
		w := DefaultWebhook()
		w.DisableAfter = 3
		if _, got := play(w, steps); got != want {
			t.Errorf("%s: %q, want %q", steps, got, want)
		}
	}
}

// attempt is one step of a random history.
type attempt struct {
	before, after Webhook
	outcome       Outcome
	alert         string
}

// drawHistory plays runs of random outcomes. Whenever the webhook is disabled, its owner enables it again.
func drawHistory(t *rapid.T) (history []attempt) {
	w := DefaultWebhook()
	w.DisableAfter = rapid.SampledFrom([]int{0, 1, 3, 30}).Draw(t, "disable after")
	now := start
	for range rapid.IntRange(1, 12).Draw(t, "runs") {
		outcome := outcomes[rapid.SampledFrom([]string{"retry", "final", "ok", "gone", "plain410"}).Draw(t, "outcome")]
		outcome.Backlog = rapid.SampledFrom([]int{CircuitBacklog, CircuitBacklog - 1}).Draw(t, "backlog")
		gap := rapid.SampledFrom([]time.Duration{time.Second, 5 * time.Second, 20 * time.Minute}).Draw(t, "gap")
		for range rapid.SampledFrom([]int{25, 1, 2, 10}).Draw(t, "length") {
			now = now.Add(gap)
			outcome.At = now
			after, alert := NextHealth(w, outcome)
			history = append(history, attempt{before: w, after: after, outcome: outcome, alert: alert})
			w = after
			if !w.Enabled {
				w = enable(w)
			}
		}
	}
	return history
}

func TestOnlyGoneOrEnoughFinalFailuresDisable(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		inARow := 0
		for i, a := range drawHistory(t) {
			if a.outcome.Final {
				inARow++
			}
			tooMany := a.outcome.Final && inARow == a.before.DisableAfter
			if want := tooMany || a.outcome.Gone; want == a.after.Enabled {
				t.Fatalf("attempt %d, with %d failures in a row: enabled is %t", i, inARow, a.after.Enabled)
			}
			if a.outcome.Succeeded || !a.after.Enabled {
				inARow = 0
			}
		}
	})
}

func TestAlertsAreNeitherMissedNorRepeated(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var warnedAt storage.Time
		warned := false // people have been told of trouble, and not yet of its end
		for i, a := range drawHistory(t) {
			switch {
			case (a.alert == notify.AlertDisabled) == a.after.Enabled:
				t.Fatalf("attempt %d: enabled is %t, and the alert %q", i, a.after.Enabled, a.alert)
			case (a.alert == notify.AlertRecovered) != (warned && a.outcome.Succeeded):
				t.Fatalf("attempt %d: warned is %t, and the alert %q", i, warned, a.alert)
			case a.alert == notify.AlertFailing && (warned || !a.outcome.Final || a.outcome.At.Sub(warnedAt) < time.Hour):
				t.Fatalf("attempt %d: a needless alert, %s after the last", i, a.outcome.At.Sub(warnedAt))
			}
			if a.alert != "" {
				warned = a.alert != notify.AlertRecovered
			}
			if a.alert != "" && warned {
				warnedAt = a.outcome.At
			}
		}
	})
}
