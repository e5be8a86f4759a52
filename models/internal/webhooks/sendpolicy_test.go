package webhooks

import (
	"testing"
	"time"
)

func TestSendPolicy(t *testing.T) {
	var (
		disabled  = func(w *Webhook) { w.Enabled = false }
		deleted   = func(w *Webhook) { w.DeletedAt = start }
		paced     = func(w *Webhook) { w.PaceAt = start }
		congested = func(w *Webhook) { w.Congested = true }
		limited   = func(w *Webhook) { w.RateLimit = 4 }
		ordered   = func(w *Webhook) { w.Ordered = true }
		open      = func(w *Webhook) { w.CircuitAt = start }
		stalled   = func(w *Webhook) { w.StalledAt = start }
		paused    = func(w *Webhook) { w.Paused = true }
		resuming  = func(w *Webhook) { w.ResumeAt = start }
	)
	const gap = 250 * time.Millisecond
	plain := DefaultWebhook()
	for _, c := range []struct {
		name    string
		changes []func(*Webhook)
		want    SendPolicy
		// sameRules says whether deliveries selected for a plain webhook may still be sent.
		sameRules bool
	}{
		{"plain", nil, SendPolicy{MaySend: true}, true},
		{"disabled", []func(*Webhook){disabled}, SendPolicy{}, false},
		{"deleted", []func(*Webhook){deleted}, SendPolicy{}, false},
		{"asked to wait", []func(*Webhook){paced}, SendPolicy{MaySend: true, NotBefore: start}, true},
		{"congested", []func(*Webhook){congested}, SendPolicy{MaySend: true, Hold: HoldCap}, true},
		{"rate limit", []func(*Webhook){limited}, SendPolicy{MaySend: true, Hold: HoldRateLimit, Interval: gap}, false},
		{"ordered", []func(*Webhook){ordered}, SendPolicy{MaySend: true, Hold: HoldOrder, Ordered: true, OneAtATime: true}, false},
		{"circuit open", []func(*Webhook){open}, SendPolicy{MaySend: true, Hold: HoldCircuit, Probe: true, OneAtATime: true}, false},
		{"stalled", []func(*Webhook){stalled}, SendPolicy{MaySend: true, Hold: HoldStall, OneAtATime: true}, false},
		{"paused", []func(*Webhook){paused}, SendPolicy{Hold: HoldPaused}, false},
		{"resuming", []func(*Webhook){resuming, congested}, SendPolicy{MaySend: true, Hold: HoldResuming, NotBefore: start, RampUp: true}, false},

		{"paused and stalled", []func(*Webhook){paused, stalled}, SendPolicy{Hold: HoldPaused, OneAtATime: true}, false},
		{"disabled during a pause", []func(*Webhook){resuming, disabled}, SendPolicy{}, false},
		{"rate limit and congested", []func(*Webhook){limited, congested}, SendPolicy{MaySend: true, Hold: HoldRateLimit, Interval: gap}, false},
		{"ordered with a rate limit", []func(*Webhook){ordered, limited}, SendPolicy{MaySend: true, Hold: HoldOrder, Ordered: true, OneAtATime: true, Interval: gap}, false},
		{"ordered and circuit open", []func(*Webhook){ordered, open}, SendPolicy{MaySend: true, Hold: HoldCircuit, Ordered: true, Probe: true, OneAtATime: true}, false},
		{"stalled and circuit open", []func(*Webhook){stalled, open}, SendPolicy{MaySend: true, Hold: HoldStall, Probe: true, OneAtATime: true}, false},
		{"ordered and disabled", []func(*Webhook){ordered, disabled}, SendPolicy{Hold: HoldOrder, Ordered: true, OneAtATime: true}, false},
	} {
		w := plain
		for _, change := range c.changes {
			change(&w)
		}
		got := w.SendPolicy()
		if got != c.want {
			t.Errorf("%s: got %+v, want %+v", c.name, got, c.want)
		}
		if same := plain.SendPolicy().SameRules(got); same != c.sameRules {
			t.Errorf("%s: SameRules is %t", c.name, same)
		}
		if w.Hold() != c.want.Hold || w.Held() != (c.want.Hold != "") || w.OneAtATime() != c.want.OneAtATime {
			t.Errorf("%s: Hold is %q, Held %t and OneAtATime %t", c.name, w.Hold(), w.Held(), w.OneAtATime())
		}
	}
}

func TestRampUpDoublesTheRateEachSecond(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct {
		policy        SendPolicy
		sending, want time.Duration
	}{
		{SendPolicy{}, 0, 0},
		{SendPolicy{RampUp: true}, 999 * ms, 100 * ms},
		{SendPolicy{RampUp: true}, 2 * time.Second, 25 * ms},
		{SendPolicy{RampUp: true}, 7 * time.Second, 0},
		{SendPolicy{RampUp: true}, time.Hour, 0},
		{SendPolicy{RampUp: true, Interval: 40 * ms}, 2 * time.Second, 40 * ms},
		{SendPolicy{RampUp: true, Interval: 40 * ms}, time.Minute, 40 * ms},
	} {
		if got := c.policy.IntervalAfter(c.sending); got != c.want {
			t.Errorf("%+v after %s: %s, want %s", c.policy, c.sending, got, c.want)
		}
	}
}
