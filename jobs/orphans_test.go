package jobs_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/jobs"
)

// execWhileStopped runs a statement on the database of a server that is stopped.
func execWhileStopped(t *testing.T, s *Server, statement string) {
	t.Helper()
	db, err := s.Config.Connect(t.Context())
	Must(t, err)
	defer db.Close()
	_, err = db.Write.ExecContext(t.Context(), statement)
	Must(t, err)
}

// Whichever jobs are lost, and however, every delivery arrives, and an ordered webhook's arrive in order.
func TestRuleDeliveriesOutliveTheirJobs(t *testing.T) {
	t.Parallel()
	losses := []string{
		"DELETE FROM river_job",
		"UPDATE river_job SET state = 'discarded', finalized_at = created_at WHERE finalized_at IS NULL",
		"DELETE FROM river_job WHERE kind = 'lane'",
		"DELETE FROM river_job WHERE kind = 'deliver'",
	}
	seeded.Run(t, seeds(4), func(t *testing.T, r *rand.Rand) {
		s, ordered, plain := Start(t), NewReceiver(t).Answer(Status(500)), NewReceiver(t).Answer(Status(500))
		s.MayHaveOrphans = true
		api := s.API.Account("acme")
		api.Webhook(ordered.URL, `"event_types":["line"]`, `"ordered":true`, `"retry_schedule":[600]`)
		api.Webhook(plain.URL, `"event_types":["plain"]`, `"retry_schedule":[600]`)
		events := 1 + r.IntN(5)
		for n := range events {
			api.Publish("line", fmt.Sprintf(`{"n":%d}`, n))
		}
		api.Await(api.Delivery(api.Publish("plain", "{}")), "attempts.#", "1")
		ordered.Await(1)

		s.Restart(func() {
			// Put the delivery in the state of one whose batch job has not run yet.
			execWhileStopped(t, s, "UPDATE deliveries SET route = 0 WHERE webhook_id IN (SELECT id FROM webhooks WHERE NOT ordered)")
			execWhileStopped(t, s, seeded.Pick(r, losses...))
			ordered.Answer(Status(200))
			plain.Answer(Status(200))
			s.Clock.Advance(time.Hour)
		})
		api = s.API.In("acme")
		api.Drain()
		for n, got := range ordered.Exactly(1 + events)[1:] {
			if got.Text("data.n") != fmt.Sprint(n) {
				t.Errorf("event %s came in place of %d", got.Text("data.n"), n)
			}
		}
		plain.Exactly(2)
		Contains(t, s.Log.String(), jobs.OrphansFound)
		s.API.Get("/metrics").Want(200, "sealpost_orphaned_deliveries_total").Lacks("sealpost_orphaned_deliveries_total 0")
	})
}

func TestRecoveryOfAnEarlierReleaseOutlivesItsJob(t *testing.T) {
	s, api, receiver := setUp(t)
	s.MayHaveOrphans = true
	webhook := api.Webhook(receiver.Answer(Status(500)).URL, `"retry_schedule":[]`)
	api.Await(api.Delivery(api.Publish("a", "{}")), "state", "failed")
	receiver.Answer(Status(200))
	s.Restart(func() {
		execWhileStopped(t, s, `INSERT INTO recoveries (webhook_id, after_id, last_id, since, total, queued, created_at, finished_at)
			SELECT webhook_id, 0, id, 0, 501, 500, 1, 0 FROM deliveries`)
	})
	api = s.API.In("acme")
	api.Await("/deliveries", "data.0.state", "succeeded")
	api.Get(webhook.Path+"/recover").Has("total", "501", "queued", "501", "done", "true")
	Contains(t, s.Log.String(), jobs.OrphansFound)
}
