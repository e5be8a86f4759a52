package jobs

import (
	"context"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/sealpost/sealpost/models"
)

// lanesAtOnce limits the share of the writer's time that a takeover gets.
const lanesAtOnce = 32

// takeOver gives a silent node's jobs to the others. It is repeated while the node is listed, because a slow one may fetch more.
func (r *Runner) takeOver(ctx context.Context, node models.Node) error {
	jobs, err := r.Queue.river.RunningOn(ctx, node.ID)
	if err != nil {
		return err
	}
	if len(jobs) == 0 {
		if node.Expired(r.Store.Now()) {
			return r.Store.RemoveNode(ctx, node.ID, node.Beat)
		}
		return nil
	}
	var taken atomic.Int64
	var writes errgroup.Group
	writes.SetLimit(lanesAtOnce)
	writes.Go(func() error {
		count, err := r.Queue.river.RequeueAllButLanes(ctx, node.ID, node.Beat)
		taken.Add(count)
		return err
	})
	for _, job := range jobs {
		if job.WebhookID == 0 {
			continue
		}
		writes.Go(func() error {
			ok, err := r.Store.TakeOverLane(ctx, node, job.WebhookID, job.ID)
			if ok {
				taken.Add(1)
			}
			return err
		})
	}
	err = writes.Wait()
	if taken.Load() > 0 {
		r.Metrics.TakenOver.Add(float64(taken.Load()))
		r.Log.Warn("a node has stopped responding, and this one has taken over its jobs", "node", node.Host, "jobs", taken.Load())
	}
	return err
}
