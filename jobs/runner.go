package jobs

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/riverqueue/river"
	"github.com/riverqueue/river/rivertype"
	"golang.org/x/sync/semaphore"

	"github.com/sealpost/sealpost/internal/mailer"
	"github.com/sealpost/sealpost/internal/metrics"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/models/database"
)

const (
	fetchCooldown = 5 * time.Millisecond
	// The main client's polls. New deliveries need not wait for them; lanePoll is how late a retry can be.
	deliverPoll = 500 * time.Millisecond
	lanePoll    = 200 * time.Millisecond
	upkeepPoll  = 500 * time.Millisecond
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
	// The most requests in flight from this node.
	WebhookConcurrency, AccountConcurrency int
}

// Runner works the jobs.
type Runner struct {
	Config
	clients sync.WaitGroup
	slots   *slots
	// starting paces batches.
	starting *semaphore.Weighted
	prunedTo atomic.Int64
	fetches  *fetchLog

	// draining ends when a stop begins: nothing new is sent. sending ends when it is forced.
	draining, sending context.Context
	drain, abort      context.CancelFunc
}

// Start begins working. On SQLite the caller must hold the data folder's lock.
func Start(ctx context.Context, config Config) (r *Runner, err error) {
	r = &Runner{
		Config:   config,
		slots:    newSlots(config.WebhookConcurrency, config.AccountConcurrency),
		starting: semaphore.NewWeighted(maxStarting),
		fetches:  newFetchLog(),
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
	main := r.riverConfig(deliverPoll, lanePoll)
	main.Queues[queueUpkeep] = river.QueueConfig{MaxWorkers: 8, FetchPollInterval: upkeepPoll}
	main.Queues[queueMail] = river.QueueConfig{MaxWorkers: 4, FetchPollInterval: upkeepPoll}
	main.PeriodicJobs = []*river.PeriodicJob{every(pruneInterval(r.Retention), models.PruneTask{}), every(models.ExpirySweep, models.ExpireTask{})}
	client, err := river.NewClient(r.Queue.driver, main)
	if err != nil {
		return nil, err
	}
	// River's own writes only say which job is running or done. If a power cut loses one, the job
	// runs again and finds its work recorded.
	ctx = database.WithoutSync(ctx)
	if err := client.Start(ctx); err != nil {
		return nil, err
	}
	r.clients.Go(func() { r.fetchEagerly(ctx) })
	if r.Queue.db.Postgres() {
		r.clients.Go(r.requeueLostJobs)
	}
	r.clients.Go(func() {
		<-r.draining.Done()
		_ = client.Stop(ctx) // fails only when its context ends
	})
	return r, nil
}

func (r *Runner) riverConfig(deliverPoll, lanePoll time.Duration) *river.Config {
	workers := river.NewWorkers()
	work(r, workers, r.deliver)
	work(r, workers, r.drainLane)
	work(r, workers, r.recover)
	work(r, workers, r.purge)
	work(r, workers, r.prune)
	work(r, workers, r.expire)
	work(r, workers, r.alert)
	river.AddWorker(workers, river.WorkFunc(r.mail))

	config := &river.Config{
		ID:      r.fetches.newClientID(),
		Workers: workers,
		Queues: map[string]river.QueueConfig{
			// A job that waits for a slow receiver costs little, and must never keep another from starting.
			queueDeliver: {MaxWorkers: 2 * maxInFlight, FetchPollInterval: deliverPoll},
			queueLanes:   {MaxWorkers: 2 * maxInFlight, FetchPollInterval: lanePoll},
		},
		PollOnly:      !r.Queue.db.Postgres(),
		FetchCooldown: fetchCooldown,
		JobTimeout:    jobTimeout, RescueStuckJobsAfter: rescueAfter,
		CompletedJobRetentionPeriod: 10 * time.Second, // the delivery log is the record
		Logger:                      r.Queue.log,
		Test:                        river.TestConfig{Time: r.Queue.clock},
	}
	if r.Queue.db.Postgres() {
		config.Hooks = []rivertype.Hook{river.HookWorkBeginFunc(r.fetches.note)}
	}
	return config
}

// work registers a worker whose errors are Sealpost's own. They must cost neither the job nor a
// delivery an attempt, so the job is snoozed and not failed.
func work[T models.Task](r *Runner, workers *river.Workers, fn func(ctx context.Context, job int64, task T) (again bool, err error)) {
	river.AddWorker(workers, river.WorkFunc(func(ctx context.Context, job *river.Job[T]) error {
		ctx, cancel := r.untilAbort(ctx)
		defer cancel()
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

// untilAbort returns a job's context that also ends when a stop is forced.
func (r *Runner) untilAbort(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	unhook := context.AfterFunc(r.sending, cancel)
	return ctx, func() {
		unhook()
		cancel()
	}
}

// Stop starts nothing new and waits until the requests in flight are answered and recorded. If ctx
// ends first it abandons them; they use up no attempt and are sent again after the next start.
func (r *Runner) Stop(ctx context.Context) error {
	r.drain()
	defer r.Client.Close()
	defer r.abort()
	stopped := make(chan struct{})
	go func() {
		r.clients.Wait()
		close(stopped)
	}()
	select {
	case <-stopped:
		return nil
	case <-ctx.Done():
		r.abort()
	}
	select {
	case <-stopped:
		return nil
	case <-time.After(10 * time.Second):
		return errors.New("the job queue did not stop in time; its jobs will run again after the next start")
	}
}
