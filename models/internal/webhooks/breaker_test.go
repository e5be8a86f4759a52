package webhooks

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

// fail applies the same failure n times, gap apart.
func fail(w Webhook, o Outcome, n int, gap time.Duration) Webhook {
	for i := range n {
		o.At = start.Add(time.Duration(i) * gap)
		w, _ = NextHealth(w, o)
	}
	return w
}

func TestCircuitOpens(t *testing.T) {
	for _, c := range []struct {
		status, failures, backlog int
		gap                       time.Duration
		want                      bool
	}{
		{503, 20, 50, time.Second, true},
		{503, 19, 50, time.Second, false},
		{503, 100, 49, time.Millisecond, false},
		{503, 100, 50, 4 * time.Second, false},
		{0, 20, 50, time.Second, true},
		{408, 20, 50, time.Second, true},
		{429, 20, 50, time.Second, true},
		{404, 100, 50, time.Second, false},
		{301, 100, 50, time.Second, false},
	} {
		w := fail(DefaultWebhook(), Outcome{Status: c.status, Backlog: c.backlog}, c.failures, c.gap)
		if w.CircuitOpen() != c.want || w.Held() != c.want {
			t.Errorf("%+v: open is %t, and held %t", c, w.CircuitOpen(), w.Held())
		}
	}
}

func TestProbeOfAnOpenCircuit(t *testing.T) {
	down := Outcome{Status: 503, Backlog: CircuitBacklog}
	open := fail(DefaultWebhook(), down, circuitFailures, 0)
	for _, c := range []struct {
		name    string
		outcome Outcome
		age     time.Duration
		wantGap time.Duration // 0 if the circuit closes
	}{
		{"still down", down, time.Second, time.Second},
		{"down for a while", down, 20 * time.Second, 5 * time.Second},
		{"down for long", down, time.Hour, 10 * time.Second},
		{"little is left", Outcome{Status: 503, Backlog: CircuitBacklog - 1}, time.Second, 0},
		{"up but unwilling", Outcome{Status: 400}, time.Second, 0},
		{"up", outcomes["ok"], time.Second, 0},
	} {
		c.outcome.At = start.Add(c.age)
		w, _ := NextHealth(open, c.outcome)
		gap := max(w.PaceAt.Sub(c.outcome.At), 0)
		if gap != c.wantGap || w.CircuitOpen() != (c.wantGap > 0) {
			t.Errorf("%s: open is %t, and the next request in %s", c.name, w.CircuitOpen(), gap)
		}
		if w.CircuitOpen() && ProbesNewest(w) == ProbesNewest(open) {
			t.Errorf("%s: the next probe is from the same end", c.name)
		}
	}
}

func TestCircuitIsOpenOnlyWhileTheReceiverIsDown(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		downInARow := 0
		for i, a := range drawHistory(t) {
			downInARow++
			if a.outcome.Status < 500 || !a.after.Enabled {
				downInARow = 0
			}
			if !a.after.CircuitOpen() {
				if a.after.PaceAt != 0 {
					t.Fatalf("attempt %d: a closed circuit still delays requests", i)
				}
				continue
			}
			gap := a.after.PaceAt.Sub(a.outcome.At)
			if downInARow < 20 || a.outcome.Backlog < 50 || gap < time.Second || gap > 10*time.Second {
				t.Fatalf("attempt %d: open after %d failures with %d waiting, and the next probe in %s", i, downInARow, a.outcome.Backlog, gap)
			}
		}
	})
}

func TestBacklogMattersOnlyWhenItIsAskedFor(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for i, a := range drawHistory(t) {
			if MayOpenCircuit(a.before, a.outcome) {
				continue
			}
			a.outcome.Backlog = 0
			if uncounted, _ := NextHealth(a.before, a.outcome); uncounted.Health != a.after.Health {
				t.Fatalf("attempt %d: %+v without the backlog, and %+v with it", i, uncounted.Health, a.after.Health)
			}
		}
	})
}

func TestDisablingClosesTheCircuit(t *testing.T) {
	open := fail(DefaultWebhook(), Outcome{Status: 503, Backlog: CircuitBacklog}, circuitFailures, 0)
	if w := disable(open, "by hand", start); !open.CircuitOpen() || w.CircuitOpen() || w.PaceAt != 0 {
		t.Errorf("%+v becomes %+v", open.Health, w.Health)
	}
}
