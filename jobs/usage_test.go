package jobs_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

const usageDay = 24 * time.Hour

// nextDay moves the clock to noon of the next UTC day, and returns its date.
func nextDay(s *Server) string {
	now := s.Clock.Now()
	s.Clock.Advance(now.Truncate(usageDay).Add(36 * time.Hour).Sub(now))
	return s.Clock.Now().UTC().Format(time.DateOnly)
}

// wantUsage compares a list with rows like "acme 2026-03-04 1 2 3".
func wantUsage(t *testing.T, r Response, want ...string) {
	t.Helper()
	var got []string
	for _, row := range r.JSON("data").Array() {
		got = append(got, fmt.Sprint(row.Get("account"), row.Get("day"), row.Get("events"), row.Get("deliveries"), row.Get("attempts")))
	}
	if strings.Join(got, ", ") != strings.Join(want, ", ") {
		t.Errorf("the usage is %q, want %q", got, want)
	}
}

// cleanUpAfter restarts the server some time later, and waits for the daily roll-up that ends its clean-up.
func cleanUpAfter(t *testing.T, s *Server, later time.Duration) {
	s.Restart(func() { s.Clock.Advance(later) })
	today := []byte(s.Clock.Now().UTC().Format(time.DateOnly))
	Eventually(t, "the roll-up", func() bool {
		return s.Count("SELECT count(*) FROM settings WHERE name = 'stats_folded_on' AND value = ?", today) == 1
	})
}

func TestUsageCountsEachThingOnceAndOutlivesIt(t *testing.T) {
	s, api, receiver := setUp(t, func(c *server.Config) { c.Retention = server.Retention(3 * usageDay) })
	wantUsage(t, s.API.Get("/api/v1/usage"))
	first := nextDay(s)
	api.Publish("before.any.webhook", "{}")
	good := api.Webhook(receiver.URL)
	bad := api.Webhook(NewReceiver(t).Answer(Status(500)).URL, `"retry_schedule":[0]`)
	api.Webhook(receiver.URL, `"enabled":false`)
	keyed := api.With("Idempotency-Key", "once")
	event := keyed.Publish("a", "{}")
	keyed.Publish("a", "{}")
	api.Post("/events", `{"type":"not valid","data":{}}`).Want(422)
	api.Post(good.Path+"/test", "").Want(200)
	api.Drain()
	wantUsage(t, api.Get("/usage"), "acme "+first+" 2 3 3")

	second := nextDay(s)
	api.Post("/deliveries/"+api.Get("/deliveries?state=failed").Text("data.0.id")+"/resend", "").Want(202)
	api.Drain()
	s.API.Account("other").Post("/keys", `{"name":"raises api_key.created"}`).Want(201)
	api.Do("DELETE", "/events/"+event+"/data", "").Want(204)
	api.Do("DELETE", bad.Path, "").Want(204)
	all := []string{"other " + second + " 1 0 0", "acme " + second + " 0 0 2", "acme " + first + " 2 3 3"}

	// The history and the deleted webhook go first, and the charts' sums later. Nobody has read the usage of the second day before.
	for _, days := range []int{5, 40, 348} {
		cleanUpAfter(t, s, time.Duration(days)*usageDay)
		wantUsage(t, s.API.Get("/api/v1/usage"), all...)
	}
	if left := s.Count("SELECT (SELECT count(*) FROM events) + (SELECT count(*) FROM webhook_stats)"); left != 0 {
		t.Errorf("%d rows are left, so the usage has not outlived them", left)
	}
	api = s.API.In("acme")
	wantUsage(t, api.Get("/usage?since="+second), all[1])
	wantUsage(t, api.Get("/usage?until="+second), all[2])
	wantUsage(t, api.Get("/usage?since="+first+"T23:00:00Z&until="+second+"T01:00:00Z"), all[1:]...)
	api.Do("GET", "/usage?since="+first+"&until="+first, "").Want(422, "until itself is not included")
	api.Do("GET", "/usage?since=March", "").Want(422, "since: enter a date like")

	cleanUpAfter(t, s, 4*usageDay)
	wantUsage(t, s.API.Get("/api/v1/usage"), all[:2]...)
}

func TestUsageIsDerivedFromTheHistoryOfAnEarlierRelease(t *testing.T) {
	s, api, receiver := setUp(t, func(c *server.Config) { c.Retention = server.Retention(90 * usageDay) })
	api.Webhook(receiver.URL)
	var want []string
	for _, days := range []int{1, 20, 10} { // the sums of the first day are then gone, and those of the second are the oldest
		s.Clock.Advance(-usageDay)
		day := nextDay(s)
		api.PublishMany(2)
		api.Drain()
		want = append([]string{"acme " + day + " 2 2 2"}, want...)
		cleanUpAfter(t, s, time.Duration(days)*usageDay)
	}
	for _, statement := range []string{"DELETE FROM daily_usage", "DELETE FROM settings WHERE name = 'usage_progress'"} {
		_, err := s.DB.Write.ExecContext(t.Context(), statement)
		Must(t, err)
	}
	cleanUpAfter(t, s, usageDay)
	wantUsage(t, s.API.Get("/api/v1/usage"), want...)
}

func TestUsageIsExactWhileItIsRead(t *testing.T) {
	s, api, receiver := setUp(t)
	day := nextDay(s)
	nodes := []*Server{s, s}
	if OnPostgres() {
		nodes[1] = Start(t, func(c *server.Config) { c.Storage = s.Config.Storage })
		nodes[1].Restart(func() { nodes[1].Clock = s.Clock })
	}
	api.Webhook(receiver.URL)
	s.API.Account("other")
	const rounds, each = 10, 20
	var all sync.WaitGroup
	for _, node := range nodes {
		for _, account := range []string{"acme", "other"} {
			all.Go(func() {
				for round := range rounds {
					node.API.In(account).PublishMany(each)
					if got := node.API.In(account).Get("/usage").JSON("data.0.events").Int(); got < int64(each*(round+1)) {
						t.Errorf("the usage has %d events, which leaves out some that were accepted", got)
					}
				}
			})
		}
	}
	all.Wait()
	api.Drain()
	wantUsage(t, s.API.Get("/api/v1/usage"), "other "+day+" 400 0 0", "acme "+day+" 400 400 400")
}

func TestUsageIsFoundBeyondManyIdleAccounts(t *testing.T) {
	s, api, _ := setUp(t)
	day := nextDay(s)
	api.Publish("a", "{}")
	idle := make([]models.Account, 2000)
	for i := range idle {
		idle[i] = models.Account{Key: fmt.Sprint("idle", i), Number: int64(100 + i)}
	}
	_, err := s.DB.Write.NewInsert().Model(&idle).Exec(t.Context())
	Must(t, err)
	first := s.API.Get("/api/v1/usage").Has("data.#", "0")
	wantUsage(t, s.API.Get("/api/v1/usage?cursor="+first.Text("next_cursor")).Has("next_cursor", ""), "acme "+day+" 1 0 0")
}
