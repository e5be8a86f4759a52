package jobs_test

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
	"github.com/sealpost/sealpost/models"
)

// The client here never polls, so it finds a job only if the queue's notice reaches it.
func TestInsertWakesRiverWithoutAPoll(t *testing.T) {
	t.Parallel()
	log := slog.New(slog.DiscardHandler)
	in, err := NewStorage(t).Open(t.Context(), models.Config{Clock: &clock.Clock{}, Log: log})
	Must(t, err)
	defer in.Close()

	var worked atomic.Int32
	workers := river.NewWorkers()
	river.AddWorker(workers, river.WorkFunc(func(context.Context, *river.Job[models.DeliverTask]) error {
		worked.Add(1)
		return nil
	}))
	client, err := river.NewClient(in.Queue.Driver(), &river.Config{
		Workers:           workers,
		Queues:            map[string]river.QueueConfig{"deliver": {MaxWorkers: 1}},
		FetchPollInterval: time.Hour,
		Logger:            log,
	})
	Must(t, err)
	Must(t, client.Start(context.Background()))
	defer func() { Must(t, client.Stop(context.Background())) }()

	// River fetches once when it starts, and once more when a worker comes free, so one job proves nothing.
	for n := range int32(3) {
		Settle()
		Must(t, in.DB.Write.RunInTx(t.Context(), nil, func(ctx context.Context, tx bun.Tx) error {
			_, err := in.Queue.Enqueue(ctx, tx.Tx, time.Time{}, models.DeliverTask{})
			return err
		}))
		Eventually(t, "the job to be worked", func() bool { return worked.Load() == n+1 })
	}
}
