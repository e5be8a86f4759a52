package svix_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestAPayloadIsErasedWhenItsRetentionEnds(t *testing.T) {
	s, app, receiver := setUp(t, func(c *server.Config) { Must(t, c.Retention.UnmarshalText([]byte("365d"))) })
	addEndpoint(app, "main", receiver.URL, `"filterTypes":["user.signup"]`)
	own := s.API.In("acme")
	send(app, "hour", `"payloadRetentionHours":1,"payloadRetentionPeriod":5`)
	send(app, "days", `"payloadRetentionPeriod":5`)
	send(app, "sdk-default", `"payloadRetentionPeriod":90`)
	send(app, "huge", `"payloadRetentionPeriod":9223372036854775807`)
	// More than one step's worth, of which some are in the search index and some are not yet.
	for i := range 70 {
		app.Post("/msg", fmt.Sprintf(`{"eventType":"a","payloadRetentionHours":1,"payload":{"name":"ada-%d","pad":"%s"}}`, i, strings.Repeat("x", 40<<10))).Want(202)
	}
	own.Drain()
	eraseDue := func() {
		for more := true; more; {
			var err error
			more, err = s.Store.EraseDueStep(t.Context())
			Must(t, err)
		}
	}
	_, err := s.Store.IndexStep(t.Context())
	Must(t, err)
	const indexSize = "SELECT coalesce(sum(length(entries)), 0) FROM search_index"
	indexed := s.Count(indexSize)
	s.Clock.Advance(59 * time.Minute)
	eraseDue()
	own.Get("/events?q=ada-3").Has("data.#", "1")

	s.Clock.Advance(2 * time.Minute)
	s.Restart(func() {})
	app, own = in(s.API, "acme"), s.API.In("acme")
	Eventually(t, "the erasure", func() bool { return s.Count("SELECT count(*) FROM events WHERE size = 0") == 71 })
	app.Get("/msg/hour").Has("payload", `{"expired":true}`)
	app.Get("/msg/days").Has("payload.id", "days")
	Lacks(t, fmt.Sprint(EveryRow(t, s.DB)), "ada-", `{"id":"hour"}`)
	if left := s.Count(indexSize); left == 0 || left > indexed-40*2*8 {
		t.Errorf("the search index had %d bytes, and has %d", indexed, left)
	}

	s.Clock.Advance(100 * 24 * time.Hour)
	eraseDue()
	own.Get("/events?type=user.signup").Has("data.#.erased", "[false,false,true,true]")
	own.Get("/audit?q=erased").Has("data.#", "0")
}
