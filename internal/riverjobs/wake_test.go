package riverjobs_test

import (
	"context"
	"log/slog"
	"sync/atomic"
	"testing"
	"time"

	"github.com/riverqueue/river"
	"github.com/uptrace/bun"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/riverjobs"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/models/database"
)

func TestInsertWakesRiverWithoutAPoll(t *testing.T) {
	t.Parallel()
	t.Run("due at once", func(t *testing.T) { insertWithoutPoll(t, 0, 0) })
	t.Run("due shortly", func(t *testing.T) { insertWithoutPoll(t, 0, 900*time.Millisecond) })
	t.Run("due later, by the queue's own poll", func(t *testing.T) { insertWithoutPoll(t, 0, 1200*time.Millisecond) })
	t.Run("with a clock that is ahead of the database's", func(t *testing.T) { insertWithoutPoll(t, time.Second, 0) })
}

// The client here never polls, so it finds a job only if the queue's wakeup reaches it.
func insertWithoutPoll(t *testing.T, ahead, wait time.Duration) {
	t.Parallel()
	log := slog.New(slog.DiscardHandler)
	nodeClock := &clock.Clock{}
	nodeClock.Advance(ahead)
	in, err := NewStorage(t).Open(t.Context(), models.Config{Clock: nodeClock, Log: log})
	Must(t, err)
	defer in.Close()
	queue, err := riverjobs.New(riverjobs.Config{DB: in.DB, Read: in.DB.Read, Write: in.DB.Write, AfterCommit: database.AfterCommit, Clock: nodeClock, Log: log})
	Must(t, err)

	var worked atomic.Int32
	workers := river.NewWorkers()
	river.AddWorker(workers, river.WorkFunc(func(context.Context, *river.Job[models.DeliverTask]) error {
		worked.Add(1)
		return nil
	}))
	client, err := queue.NewClient(&river.Config{
		Workers:           workers,
		Queues:            map[string]river.QueueConfig{riverjobs.QueueDeliver: {MaxWorkers: 1}},
		FetchPollInterval: time.Hour,
	})
	Must(t, err)
	Must(t, client.Start(context.Background()))
	defer func() { Must(t, client.Stop(context.Background())) }()

	// River fetches once when it starts, and once more when a worker comes free, so one job proves nothing.
	for n := range 3 {
		Settle()
		Must(t, in.DB.Write.RunInTx(t.Context(), nil, func(ctx context.Context, tx bun.Tx) error {
			job := riverjobs.Job{Args: models.DeliverTask{}, Options: &river.InsertOpts{Queue: riverjobs.QueueDeliver}}
			_, err := queue.Insert(ctx, tx.Tx, nodeClock.Now().Add(wait), []riverjobs.Job{job})
			return err
		}))
		Eventually(t, "the job to be worked", func() bool {
			if wait > time.Second {
				Must(t, queue.WakeDue(t.Context()))
			}
			return int(worked.Load()) == n+1
		})
	}
}
