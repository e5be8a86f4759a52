package delivery

import (
	"context"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Orphans is pending work that has no job.
type Orphans struct {
	// Deliveries are on the batch route.
	Deliveries []int64
	Lanes      []OrphanedLane
	Recoveries []int64
	Operations []int64
}

// OrphanedLane is a lane with deliveries, whose Job is 0 or has ended.
type OrphanedLane struct{ WebhookID, AccountID, Job int64 }

// None reports whether there are no orphans.
func (o Orphans) None() bool {
	return len(o.Deliveries)+len(o.Lanes)+len(o.Recoveries)+len(o.Operations) == 0
}

// Adopt creates jobs for the orphaned lanes and deliveries, and returns the number of deliveries affected.
func Adopt(ctx context.Context, core *storage.Store, o Orphans) (deliveries int, err error) {
	s := NewStore(core)
	for _, lane := range o.Lanes { // lanes first, or the other orphans would join a lane that never runs
		count, err := s.adoptLane(ctx, lane)
		if err != nil {
			return deliveries, err
		}
		deliveries += count
	}
	count, err := s.adoptFromBatches(ctx, o.Deliveries)
	return deliveries + count, err
}

func (s *Store) adoptLane(ctx context.Context, lane OrphanedLane) (count int, err error) {
	err = s.core.Reader(ctx).Row("SELECT count(*) FROM deliveries WHERE webhook_id = ? AND "+inLane, lane.WebhookID).Scan(&count)
	if err != nil {
		return 0, err
	}
	var adopted bool
	err = s.core.Write(ctx, lane.AccountID, func(tx *storage.Tx) error {
		w, found, err := webhooks.ByID(tx.Conn, lane.WebhookID)
		if adopted = found && w.LaneJob == lane.Job; err != nil || !adopted {
			return err
		}
		w.LaneJob = 0
		return scheduleLane(tx, &w, tx.Now)
	})
	if err != nil || !adopted {
		return 0, err
	}
	return count, nil
}

// adoptFromBatches moves deliveries to their lanes, which unlike a new batch job is idempotent. Only a test needs a batch job.
func (s *Store) adoptFromBatches(ctx context.Context, ids []int64) (count int, err error) {
	if len(ids) == 0 {
		return 0, nil
	}
	var accounts []int64
	err = s.core.DB.Read.NewRaw("SELECT DISTINCT account_id FROM deliveries WHERE id IN (?)", bun.List(ids)).Scan(ctx, &accounts)
	if err != nil {
		return 0, err
	}
	var orphans []Delivery
	err = s.core.WriteMany(ctx, accounts, func(tx *storage.Tx) error {
		orphans = nil
		const query = "SELECT id, webhook_id, test FROM deliveries WHERE id IN (?) AND route = " + sqlBatch + " AND " + PendingNoIndex
		if err := tx.Bun.NewRaw(query, bun.List(ids)).Scan(tx.Ctx, &orphans); err != nil {
			return err
		}
		byWebhook := map[int64][]int64{}
		for _, d := range orphans {
			if !d.Test {
				byWebhook[d.WebhookID] = append(byWebhook[d.WebhookID], d.ID)
			} else if err := tx.EnqueueNow(DeliverTask{IDs: []int64{d.ID}, Test: true}); err != nil {
				return err
			}
		}
		return divertAll(tx, byWebhook)
	})
	if err != nil {
		return 0, err
	}
	return len(orphans), nil
}
