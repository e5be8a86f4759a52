package jobs

import (
	"context"

	"github.com/sealpost/sealpost/internal/riverjobs"
	"github.com/sealpost/sealpost/models"
)

// Every write that leaves a delivery pending also stores its job. Should one have none all the same, because of a fault
// in Sealpost or because someone has deleted it, the delivery would wait for ever. This is the safety net.

// OrphansFound is what the log says of a repair.
const OrphansFound = "found pending deliveries that no job owned, and gave them one; if nobody has changed " + riverjobs.JobTable + ", please report this"

// orphansPerStep bounds one repair of each kind.
const orphansPerStep = 500

// Orphans returns some of the waiting work that no job owns.
func (q *Queue) Orphans(ctx context.Context) (o models.Orphans, err error) {
	if err := q.db.Read.NewRaw(riverjobs.SelectOrphanedRecoveries, orphansPerStep).Scan(ctx, &o.Recoveries); err != nil {
		return o, err
	}
	if err := q.db.Read.NewRaw(riverjobs.SelectOrphanedLanes, orphansPerStep).Scan(ctx, &o.Lanes); err != nil {
		return o, err
	}
	err = q.db.Read.NewRaw(riverjobs.SelectOrphanedDeliveries(q.db.Postgres()), orphansPerStep).Scan(ctx, &o.Deliveries)
	return o, err
}

func (r *Runner) adoptOrphans(ctx context.Context) (more bool, err error) {
	orphans, err := r.Queue.Orphans(ctx)
	if err != nil || orphans.None() {
		return false, err
	}
	deliveries, err := r.Store.Adopt(ctx, orphans)
	if deliveries > 0 {
		r.Metrics.Orphans.Add(float64(deliveries))
		r.Log.Error(OrphansFound, "deliveries", deliveries)
	}
	return deliveries > 0, err // a delivery may also have joined a lane that has lost its job
}
