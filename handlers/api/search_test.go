package api_test

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// follow reads a list to its end. It returns one member of each item, and the number of pages.
func follow(api API, path, member string) (values []string, pages int) {
	for cursor := ""; pages == 0 || cursor != ""; pages++ {
		page := api.Get(path + "&cursor=" + cursor)
		for _, value := range page.JSON("data.#." + member).Array() {
			values = append(values, value.String())
		}
		cursor = page.Text("next_cursor")
	}
	return values, pages
}

func wantFound(t *testing.T, api API, path, member string, want ...string) {
	t.Helper()
	if got, _ := follow(api, path, member); !slices.Equal(got, want) {
		t.Errorf("%s found %q, want %q", path, got, want)
	}
}

// fillSegment publishes the few large events that it takes to fill a segment of the index.
func fillSegment(api API) {
	for range 3 {
		api.Publish("pad", `{"pad":"`+strings.Repeat("x", 1_040_000)+`"}`)
	}
}

// index does at once what the job does every few seconds.
func index(t *testing.T, s *Server) {
	t.Helper()
	for more := true; more; {
		var err error
		more, err = s.Store.IndexStep(context.Background())
		Must(t, err)
	}
}

func TestSearchFindsTheSameWithAndWithoutTheIndex(t *testing.T) {
	t.Parallel()
	s := Start(t)
	api, other := s.API.Account("acme"), s.API.Account("other")
	for range 2 {
		api.Webhook("http://receiver.invalid", `"enabled":false`, `"event_types":["order.*","certificate.*"]`)
	}
	const order = `{"order":{"id":4711,"buyer":"Jürgen Groß","site":"https://Shop.example.com/cart"}}`
	paid := api.With("Idempotency-Key", "Key 1").Publish("order.paid", order)
	foreign := other.Publish("order.paid", order)
	shipped := api.Post("/events", `{"type":"order.shipped","entity_id":"ENT-9","data":{"ref":"4711","cause":"`+paid+`"}}`).Text("id")
	issued := api.Post("/reports", `{"kind":"certificate.issued","cert_id":"Cert A","domains":["a.b.example.com","*.wild.example"]}`).Text("event_ids.0")
	delivery := api.Get("/deliveries?event_id=" + issued).Text("data.0.id")

	check := func() {
		t.Helper()
		for typed, want := range map[string][]string{
			"4711": {shipped, paid}, " #4711\n": {shipped, paid}, "JÜRGEN GROSS": {paid}, "key 1": {paid}, "ent-9": {shipped},
			"EXAMPLE.com": {issued, paid}, "b.example.com": {issued}, "app.wild.example": {issued}, "cert a": {issued},
			strings.ToUpper(paid): {shipped, paid}, s.URL + "/events/" + issued: {issued},
			"471": nil, "order": nil, "com": nil, foreign: nil, "%": nil,
		} {
			q := "?q=" + url.QueryEscape(typed)
			wantFound(t, api, "/events"+q, "id", want...)
			var twice []string
			for _, event := range want {
				twice = append(twice, event, event)
			}
			wantFound(t, api, "/deliveries"+q+"&limit=1", "event_id", twice...)
		}
		wantFound(t, api, "/events?q="+delivery, "id", issued)
		wantFound(t, api, "/deliveries?q="+delivery, "id", delivery)
		wantFound(t, other, "/deliveries?q="+delivery, "id")
		wantFound(t, other, "/events?q=4711", "id", foreign)
		wantFound(t, api, "/events?q=4711&type=ORDER.PAID", "id", paid)
		wantFound(t, api, "/deliveries?q=4711&state=failed", "id")
		wantFound(t, api, "/deliveries?q=4711&state=skipped&event_id="+paid, "event_id", paid, paid)
	}
	check()
	fillSegment(api)
	Eventually(t, "the job to index the events", func() bool { return s.Count("SELECT count(*) FROM search_index") > 0 })
	check()
}

func TestSearchPagesThroughEveryMatchOnce(t *testing.T) {
	Slow(t)
	t.Parallel()
	s := Start(t)
	api := s.API.Account("acme")
	webhook := api.Webhook("http://receiver.invalid", `"enabled":false`, `"event_types":["wanted"]`)
	api.Webhook("http://receiver.invalid", `"enabled":false`, `"event_types":["wanted"]`)
	var want []string
	for range 3 {
		for range 5 {
			want = slices.Insert(want, 0, api.Publish("wanted", `{"tag":"blue"}`))
		}
		api.PublishMany(700)
	}
	want = slices.Insert(want, 0, api.Publish("wanted", `{"tag":"blue"}`))
	index(t, s)
	if segments := s.Count("SELECT count(*) FROM search_index WHERE bucket = 0"); segments != 2 {
		t.Fatalf("there are %d segments", segments)
	}
	for _, limit := range []int{1, 3, 50} {
		wantFound(t, api, fmt.Sprint("/events?q=blue&limit=", limit), "id", want...)
		wantFound(t, api, fmt.Sprint("/events?type=wanted&limit=", limit), "id", want...)
		wantFound(t, api, fmt.Sprint("/deliveries?q=blue&webhook_id=", webhook.ID, "&limit=", limit), "event_id", want...)
	}
	wantFound(t, api, "/events?q=699", "data.n", "699", "699", "699")
}

func TestSearchThatStopsShortGoesOn(t *testing.T) {
	Slow(t)
	t.Parallel()
	s := Start(t)
	api := s.API.Account("acme")
	api.Webhook("http://receiver.invalid", `"enabled":false`, `"event_types":["wanted"]`)
	oldest := api.Publish("wanted", `{"tag":"blue"}`)
	// Each of these matches, and so has to be read, but has no delivery.
	for range 20 {
		api.Publish("pad", `{"tag":"blue","pad":"`+strings.Repeat("x", 1_040_000)+`"}`)
	}
	if first := api.Get("/deliveries?q=blue").Has("data.#", "0"); first.Text("next_cursor") == "" {
		t.Error("the first step says that there is no more")
	}
	wantFound(t, api, "/deliveries?q=blue", "event_id", oldest)
	if found, pages := follow(api, "/events?q=blue", "id"); len(found) != 21 || pages < 3 {
		t.Errorf("%d events on %d pages", len(found), pages)
	}
}

func TestEventFilters(t *testing.T) {
	t.Parallel()
	s := Start(t)
	api := s.API.Account("acme")
	api.Webhook(NewReceiver(t).URL, `"event_types":["good"]`)
	api.Webhook(NewReceiver(t).Answer(Status(500)).URL, `"event_types":["bad.*"]`, `"retry_schedule":[600000]`)
	good := api.Publish("good", "{}")
	api.Drain()
	s.Clock.Advance(time.Hour)
	between := url.QueryEscape(s.Clock.Now().Format(time.RFC3339Nano))
	bad := api.Publish("bad.luck", "{}")
	ignored := api.Publish("ignored", "{}")
	api.Await("/deliveries?state=retrying", "data.#.event_id", `["`+bad+`"]`)

	for query, want := range map[string][]string{
		"type=BAD.*": {bad}, "since=" + between: {ignored, bad}, "until=" + between: {good},
		"outcome=succeeded": {good}, "outcome=pending": {bad}, "outcome=none": {ignored}, "outcome=failed": nil,
	} {
		wantFound(t, api, "/events?"+query, "id", want...)
	}
	api.Do("GET", "/events?since=soon&until=2026-03-04", "").Want(422, `"since"`, `"until"`)
	api.Do("GET", "/events?type=a+b&outcome=fine", "").Want(422, `"type"`, `"outcome"`)
	api.Do("GET", "/deliveries?q=a&cursor=_", "").Want(422, "cursor")
}

func TestIndexGoesWithItsEvents(t *testing.T) {
	t.Parallel()
	s := Start(t, func(c *server.Config) { c.Retention = server.Retention(24 * time.Hour) })
	api := s.API.Account("acme")
	api.Publish("old", `{"tag":"blue"}`)
	fillSegment(api)
	s.Clock.Advance(48 * time.Hour)
	kept := api.Publish("kept", `{"tag":"blue"}`)
	fillSegment(api)
	index(t, s)
	s.Restart(func() {}) // pruning runs at the start
	Eventually(t, "the first segment to go", func() bool { return s.Count("SELECT count(*) FROM search_index WHERE bucket = 0") == 1 })
	wantFound(t, s.API.In("acme"), "/events?q=blue", "id", kept)
}

// Another node may commit an event after one with a higher id.
func TestIndexWaitsForALowerIDThatIsNotCommitted(t *testing.T) {
	t.Parallel()
	s := Start(t, func(c *server.Config) { c.Database = NewPostgres(t) })
	api := s.API.Account("acme")
	slow := NewSession(t, s.Config.Database)
	slow.Do("BEGIN")
	id := slow.Count("SELECT nextval('events_id_seq')")
	fillSegment(api)
	index(t, s)
	if s.Count("SELECT count(*) FROM search_index") != 0 {
		t.Fatal("the index has gone past an id that is still in use")
	}
	_, err := slow.Exec(t.Context(), `INSERT INTO events (id, nonce, account_id, type, test, cert_id, entity_id,
			delivery_count, occurred_at, created_at, size, domains, terms, data)
		VALUES ($1, 1, 1, 'late', FALSE, '', '', 0, 1, $2, 14, '', '', $3)`, id, s.Store.Now(), []byte(`{"tag":"blue"}`))
	Must(t, err)
	slow.Do("COMMIT")
	index(t, s)
	if s.Count("SELECT count(*) FROM search_index") == 0 {
		t.Fatal("nothing was indexed")
	}
	wantFound(t, api, "/events?q=blue", "type", "late")
}
