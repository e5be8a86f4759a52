package jobs

import (
	"cmp"
	"context"
	"database/sql"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/riverqueue/river"
	"golang.org/x/sync/semaphore"

	"github.com/sealpost/sealpost/internal/mailer"
	"github.com/sealpost/sealpost/internal/metrics"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models"
)

const (
	fetchCooldown = 5 * time.Millisecond
	// A job starts requests for at most startWindow, and a request takes at most 30 s. So a job that
	// has run for rescueAfter is on a dead node, and River hands it to another within 30 s more.
	startWindow = 10 * time.Second
	jobTimeout  = 50 * time.Second
	rescueAfter = time.Minute
)

// Config is what a Runner needs.
type Config struct {
	Store   *models.Store
	Queue   *Queue
	Client  *outbound.Client
	Mailer  *mailer.Mailer // nil without an SMTP server
	Metrics *metrics.Metrics
	Log     *slog.Logger

	Retention time.Duration
	// The most requests in flight from this node; 0 for the defaults.
	WebhookConcurrency, AccountConcurrency int
}

// Runner works the jobs.
type Runner struct {
	Config
	river *river.Client[*sql.Tx]
	slots *slots
	// starting paces batches, and largeData bounds the memory held by large events.
	starting, largeData *semaphore.Weighted
	prunedTo            atomic.Int64

	// draining ends when a stop begins: nothing new is sent. sending ends when it is forced.
	draining, sending context.Context
	drain, abort      context.CancelFunc
}

// Start begins working. On SQLite the caller must hold the data folder's lock.
func Start(ctx context.Context, config Config) (r *Runner, err error) {
	r = &Runner{
		Config:   config,
		slots:    newSlots(cmp.Or(config.WebhookConcurrency, DefaultWebhookConcurrency), cmp.Or(config.AccountConcurrency, DefaultAccountConcurrency)),
		starting: semaphore.NewWeighted(maxStarting), largeData: semaphore.NewWeighted(maxLargeData),
	}
	ctx = context.WithoutCancel(ctx)
	r.sending, r.abort = context.WithCancel(ctx)
	r.draining, r.drain = context.WithCancel(r.sending)
	if !r.Queue.db.Postgres() {
		if err := r.Queue.reclaim(ctx); err != nil {
			return nil, err
		}
		if err := r.Store.ReclaimLeases(ctx); err != nil {
			return nil, err
		}
	}
	if r.river, err = river.NewClient(r.Queue.driver, r.riverConfig()); err != nil {
		return nil, err
	}
	return r, r.river.Start(ctx)
}

func (r *Runner) riverConfig() *river.Config {
	workers := river.NewWorkers()
	work(r, workers, r.deliver)
	work(r, workers, r.drainLane)
	work(r, workers, r.recover)
	work(r, workers, r.purge)
	work(r, workers, r.prune)
	work(r, workers, r.expire)
	work(r, workers, r.alert)
	river.AddWorker(workers, river.WorkFunc(r.mail))

	// River's SQLite listener is itself a poll, every 50 ms. Polling for the jobs directly is quicker
	// and no dearer. On PostgreSQL notifications do the work, and the poll finds jobs timed for later.
	postgres, deliverPoll := r.Queue.db.Postgres(), 15*time.Millisecond
	if postgres {
		deliverPoll = 100 * time.Millisecond
	}
	return &river.Config{
		Workers: workers,
		Queues: map[string]river.QueueConfig{
			// A job that waits for a slow receiver costs little, and must never keep another from starting.
			queueDeliver: {MaxWorkers: 2 * maxInFlight, FetchPollInterval: deliverPoll},
			queueLanes:   {MaxWorkers: 2 * maxInFlight, FetchPollInterval: 60 * time.Millisecond},
			queueUpkeep:  {MaxWorkers: 8, FetchPollInterval: 500 * time.Millisecond},
			queueMail:    {MaxWorkers: 4, FetchPollInterval: time.Second},
		},
		PeriodicJobs:  []*river.PeriodicJob{every(pruneInterval(r.Retention), models.PruneTask{}), every(models.ExpirySweep, models.ExpireTask{})},
		PollOnly:      !postgres,
		FetchCooldown: fetchCooldown,
		JobTimeout:    jobTimeout, RescueStuckJobsAfter: rescueAfter,
		CompletedJobRetentionPeriod: 10 * time.Second, // the delivery log is the record
		Logger:                      r.Queue.log,
		Test:                        river.TestConfig{Time: r.Queue.clock},
	}
}

// work registers a worker whose errors are Sealpost's own. They must cost neither the job nor a
// delivery an attempt, so the job is snoozed and not failed.
func work[T models.Task](r *Runner, workers *river.Workers, fn func(ctx context.Context, job int64, task T) (again bool, err error)) {
	river.AddWorker(workers, river.WorkFunc(func(ctx context.Context, job *river.Job[T]) error {
		switch again, err := fn(ctx, job.ID, job.Args); {
		case err != nil:
			if r.draining.Err() == nil {
				r.Queue.log.Error("a job could not finish and will run again", "kind", job.Kind, "error", err)
			}
			return river.JobSnooze(time.Second)
		case again:
			return river.JobSnooze(100 * time.Millisecond)
		}
		return nil
	}))
}

// Stop starts nothing new and waits until the requests in flight are answered and recorded. If ctx
// ends first it abandons them; they use up no attempt and are sent again after the next start.
func (r *Runner) Stop(ctx context.Context) error {
	r.drain()
	err := r.river.Stop(ctx)
	r.abort()
	if err != nil {
		last, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
		defer cancel()
		err = r.river.StopAndCancel(last)
	}
	r.Client.Close()
	return err
}
