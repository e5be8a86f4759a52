package jobs

import (
	"context"

	"github.com/sealpost/sealpost/internal/riverjobs"
	"github.com/sealpost/sealpost/models"
)

// Every write that leaves a delivery pending also stores its job. If the job is missing anyway, because of a bug or
// because someone deleted it, the delivery would never be sent. The self-check finds such orphans and gives them jobs.

// OrphansFound is the log message of a repair.
const OrphansFound = "found pending deliveries that no job owned, and gave them one; if nobody has changed " + riverjobs.JobTable + ", please report this"

// orphansPerStep limits how many orphans of each kind one step repairs.
const orphansPerStep = 500

// Orphans returns a limited amount of the pending work that has no job.
func (q *Queue) Orphans(ctx context.Context) (o models.Orphans, err error) {
	if err := q.db.Read.NewRaw(riverjobs.SelectOrphanedRecoveries, orphansPerStep).Scan(ctx, &o.Recoveries); err != nil {
		return o, err
	}
	if err := q.db.Read.NewRaw(riverjobs.SelectOrphanedOperations, orphansPerStep).Scan(ctx, &o.Operations); err != nil {
		return o, err
	}
	if err := q.db.Read.NewRaw(riverjobs.SelectOrphanedLanes, orphansPerStep).Scan(ctx, &o.Lanes); err != nil {
		return o, err
	}
	err = q.db.Read.NewRaw(riverjobs.SelectOrphanedDeliveries(q.db.Postgres()), orphansPerStep).Scan(ctx, &o.Deliveries)
	return o, err
}

func (r *Runner) repairOrphans(ctx context.Context) (more bool, err error) {
	orphans, err := r.Queue.Orphans(ctx)
	if err != nil || orphans.None() {
		return false, err
	}
	deliveries, err := r.Store.Adopt(ctx, orphans)
	if deliveries > 0 {
		r.Metrics.Orphans.Add(float64(deliveries))
		r.Log.Error(OrphansFound, "deliveries", deliveries)
	}
	return deliveries > 0, err // check again: a delivery may have joined a lane whose job is missing too
}
