package jobs_test

import (
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/models/database"
)

// orphanedDeliveries returns the ids of the pending deliveries that no job owns, and that would wait for ever.
// It is one statement, so it needs no pause in the work to be right.
//
// On the batch route (0), the owner is a job that lists the delivery. In a lane it is the webhook's
// lane_job, or, for an ordered webhook, the job of a recovery, whose next step opens the lane.
func orphanedDeliveries(t testing.TB, db *database.DB) (ids []string) {
	t.Helper()
	listsDelivery := "d.id IN (SELECT value FROM json_each(j.args, '$.ids'))"
	if db.Postgres() {
		listsDelivery = "j.args -> 'ids' @> to_jsonb(d.id)"
	}
	query := `WITH live AS (SELECT id, kind, args FROM river_job WHERE finalized_at IS NULL)
		SELECT d.id, d.nonce FROM deliveries d JOIN webhooks w ON w.id = d.webhook_id
		WHERE d.state = 'pending' AND NOT CASE
			WHEN d.route = 0 THEN EXISTS (SELECT 1 FROM live j WHERE j.kind = 'deliver' AND ` + listsDelivery + `)
			ELSE EXISTS (SELECT 1 FROM live j WHERE j.kind = 'lane' AND j.id = w.lane_job)
				OR w.ordered AND EXISTS (
					SELECT 1 FROM live j JOIN recoveries r ON r.id = CAST(j.args ->> 'recovery_id' AS bigint)
					WHERE j.kind = 'recover' AND r.webhook_id = w.id AND r.finished_at = 0)
			END`
	var orphans []models.Delivery
	Must(t, db.Read.NewRaw(query).Scan(t.Context(), &orphans))
	for _, d := range orphans {
		ids = append(ids, d.UID())
	}
	return ids
}
