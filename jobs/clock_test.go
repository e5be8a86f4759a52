package jobs_test

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/seeded"
)

// The clock is ahead for a while and is then corrected, with or without a restart. Nothing may wait for it to catch up.
func TestRuleNothingWaitsForAClockThatWasAhead(t *testing.T) {
	Slow(t)
	t.Parallel()
	kinds := map[string][]string{"plain": nil, "ordered": {`"ordered":true`}, "limited": {`"rate_limit":5`}}
	restart := false
	seeded.Run(t, 2, func(t *testing.T, r *rand.Rand) {
		s, ahead := Start(t), seeded.Pick(r, time.Hour, 5*time.Hour, 20*24*time.Hour)
		s.Clock.Advance(ahead)
		for name, fields := range kinds {
			api := s.API.Account(name)
			api.Webhook(NewReceiver(t).URL, fields...)
			api.Publish("a", "{}")
			api.Drain()
			api.Webhook(NewReceiver(t).Answer(failFirst(1)).URL, append(fields, `"retry_schedule":[3]`)...)
			api.Publish("a", "{}")
			api.Await("/deliveries", "data.#(attempt_count>0)#|#", "3")
		}
		correctClock := func() { s.Clock.Advance(-ahead) }
		if restart = !restart; restart {
			s.Restart(correctClock)
		} else {
			correctClock()
		}
		for name := range kinds {
			api := s.API.In(name)
			newest := api.Publish("a", "{}")
			api.Await("/deliveries?state=succeeded", "data.#", "5")
			Eventually(t, "the log to say so", func() bool { return strings.Contains(s.Log.String(), "the clock has gone back") })
			api.Get("/events").Has("data.#", "3", "data.0.id", newest)
			since := time.Now().Add(-time.Minute).UTC().Format(time.RFC3339)
			api.Get("/events?since="+since).Has("data.#", "3")
			api.Get("/events?until="+time.Now().Add(time.Minute).UTC().Format(time.RFC3339)).Has("data.#.id", `["`+newest+`"]`)
		}
	})
}
