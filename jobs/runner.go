package jobs

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/riverqueue/river"
	"golang.org/x/sync/semaphore"

	"github.com/sealpost/sealpost/internal/mailer"
	"github.com/sealpost/sealpost/internal/metrics"
	"github.com/sealpost/sealpost/internal/oauth"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/internal/riverjobs"
	"github.com/sealpost/sealpost/internal/testmode"
	"github.com/sealpost/sealpost/internal/tracing"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/models/database"
)

const (
	// fetchCooldown is the minimum time between two fetches from a queue, so that under load each fetch returns many jobs.
	fetchCooldown = 5 * time.Millisecond
	// riverPollInterval is only a fallback, in case wakeups stop working.
	riverPollInterval = 10 * time.Second

	// A job starts requests for at most startWindow, and a request takes at most 30 s. So a job that has
	// run for riverjobs.RescueAfter is on a dead node.
	startWindow = 10 * time.Second
	jobTimeout  = 50 * time.Second

	// abortTimeout is how long jobs get to return once a stop is forced.
	abortTimeout = 10 * time.Second
)

var (
	// pollInterval is how late a job can start when no wakeup announces it, as for a retry.
	pollInterval = testmode.Timeout(200 * time.Millisecond)
	// A job runs again after errorDelay if it returned an error, and after continueDelay if it has more to do.
	errorDelay    = testmode.Timeout(time.Second)
	continueDelay = testmode.Timeout(100 * time.Millisecond)
)

type Config struct {
	Store   *models.Store
	Queue   *Queue
	Client  *outbound.Client
	Mailer  *mailer.Mailer // nil without an SMTP server
	Metrics *metrics.Metrics
	Log     *slog.Logger
	Tracer  *tracing.Tracer // nil if no spans are exported
	// Version is shown in the list of nodes.
	Version string

	Retention time.Duration
	// AuditRetention is 0 to keep the audit log forever.
	AuditRetention time.Duration
	// The most requests in flight from this node.
	WebhookConcurrency, AccountConcurrency int
}

type Runner struct {
	Config
	http    transport
	slots   *slots
	watcher *watcher
	// rampUp counts the deliveries of batches that have just started.
	rampUp *semaphore.Weighted
	// prunedTo is the id of the event after which the next prune job continues.
	prunedTo atomic.Int64
	// lease is the latest. It is nil on SQLite.
	lease atomic.Pointer[lease]

	// untilStop ends when a stop begins: nothing new is sent. untilAbort ends when the stop is forced.
	untilStop, untilAbort context.Context
	stop, abort           context.CancelFunc
	// background holds the goroutines that Stop waits for.
	background sync.WaitGroup
}

// Start starts running jobs. On SQLite the caller must hold the data folder's lock.
func Start(ctx context.Context, config Config) (*Runner, error) {
	ctx = context.WithoutCancel(ctx)
	r := &Runner{
		Config: config,
		http:   httpTransport{config.Store, config.Client, oauth.New(config.Client, func() time.Time { return config.Store.Now().Std() })},
		slots:  newSlots(config.WebhookConcurrency, config.AccountConcurrency),
		rampUp: semaphore.NewWeighted(rampUpDeliveries),
	}
	r.watcher = newWatcher(r.Store, r.slots)
	r.untilAbort, r.abort = context.WithCancel(ctx)
	r.untilStop, r.stop = context.WithCancel(r.untilAbort)
	if err := r.reclaim(ctx); err != nil {
		return nil, err
	}
	if err := r.scheduleRetentionChanges(ctx); err != nil {
		return nil, err
	}
	client, err := r.Queue.river.NewClient(r.riverConfig())
	if err != nil {
		return nil, err
	}
	// River's own writes only record which jobs are running or done. If a power cut loses one, the job
	// runs again and finds its work recorded.
	ctx = database.WithoutSync(ctx)
	stopHeartbeat := r.startHeartbeat(client.ID())
	if err := client.Start(ctx); err != nil {
		stopHeartbeat()
		return nil, err
	}
	r.background.Go(func() {
		defer stopHeartbeat()
		<-r.untilStop.Done()
		_ = client.Stop(ctx) // fails only when its context ends
	})
	r.background.Go(func() { r.watcher.watchSlots(r.untilStop) })
	r.repeat(changeCheckInterval, r.watcher.wakeForChanges, "could not look for changes to the webhooks that wait")
	r.repeat(pollInterval, r.Queue.river.WakeDue, "could not look for due jobs")
	r.repeat(erasureInterval, r.eraseDue, "could not erase the events that are due for it")
	r.background.Go(r.saveNodeState)
	r.background.Go(r.runSelfChecks)
	if r.Queue.db.Postgres() {
		r.repeat(riverjobs.LostCheckInterval, client.RequeueLost, "could not look for lost jobs")
	}
	return r, nil
}

// repeat calls fn in the background, with a pause before each call, until a stop begins. An error is logged with the given warning.
func (r *Runner) repeat(pause time.Duration, fn func(context.Context) error, warning string) {
	r.background.Go(func() {
		for sleep(r.untilStop, pause) {
			if err := fn(r.untilStop); err != nil && r.untilStop.Err() == nil {
				r.Queue.log.Warn(warning, "error", err)
			}
		}
	})
}

// sleep returns false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// reclaim frees the jobs and leases of the previous process on SQLite, in case it died. On PostgreSQL they may
// belong to a live node, so they are left to takeOver.
func (r *Runner) reclaim(ctx context.Context) error {
	if r.Queue.db.Postgres() {
		return nil
	}
	if err := r.Queue.river.Reclaim(ctx); err != nil {
		return err
	}
	return r.Store.ReclaimLeases(ctx)
}

// workers registers a worker for each kind of task.
func (r *Runner) workers() *river.Workers {
	workers := river.NewWorkers()
	addWorker(r, workers, r.deliverBatch)
	addWorker(r, workers, r.runLane)
	addWorker(r, workers, r.resumeLanes)
	addWorker(r, workers, r.advanceOperation)
	addWorker(r, workers, r.advanceRecovery)
	addWorker(r, workers, r.purgeAccount)
	addWorker(r, workers, r.pruneHistory)
	addWorker(r, workers, r.indexEvents)
	addWorker(r, workers, r.raiseAlarms)
	addWorker(r, workers, r.publishAlert)
	addWorker(r, workers, r.hideURL)
	river.AddWorker(workers, river.WorkFunc(r.sendMail))
	return workers
}

func (r *Runner) riverConfig() *river.Config {
	// A job that waits for a slow receiver is cheap, and must never keep another job from starting.
	const senders = 2 * maxInFlight
	return &river.Config{
		Workers: r.workers(),
		Queues: map[string]river.QueueConfig{
			riverjobs.QueueDeliver:  {MaxWorkers: senders},
			riverjobs.QueueLanes:    {MaxWorkers: senders},
			riverjobs.QueueUpkeep:   {MaxWorkers: 8},
			riverjobs.QueueSteering: {MaxWorkers: 8},
			riverjobs.QueueMail:     {MaxWorkers: 4},
		},
		PeriodicJobs: []*river.PeriodicJob{
			periodicJob(pruneInterval(r.Retention), models.PruneTask{}),
			periodicJob(models.ExpirySweep, models.ExpireTask{}),
			periodicJob(indexInterval, models.IndexTask{}),
		},
		FetchCooldown:               fetchCooldown,
		FetchPollInterval:           riverPollInterval,
		JobTimeout:                  jobTimeout,
		CompletedJobRetentionPeriod: 10 * time.Second, // the history is in the deliveries table
	}
}

// worker does one run of a job. It returns again if it has more to do. It must be safe to run twice.
type worker[T models.Task] = func(ctx context.Context, job int64, task T) (again bool, err error)

// addWorker registers a worker whose errors are internal, never a receiver's. They must not use up an attempt
// of the job or of a delivery, so the job is snoozed instead of failed.
func addWorker[T models.Task](r *Runner, workers *river.Workers, work worker[T]) {
	river.AddWorker(workers, river.WorkFunc(func(ctx context.Context, job *river.Job[T]) error {
		ctx, cancel := r.withAbort(ctx)
		defer cancel()
		again, err := work(ctx, job.ID, job.Args)
		if err != nil {
			if r.untilStop.Err() == nil {
				r.Queue.log.Error("a job could not finish and will run again", "kind", job.Kind, "error", err)
			}
			return river.JobSnooze(errorDelay)
		}
		if again {
			return river.JobSnooze(continueDelay)
		}
		return nil
	}))
}

// withAbort returns a job's context that also ends when a stop is forced.
func (r *Runner) withAbort(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(r.untilAbort, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

// Stop starts nothing new and waits until the requests in flight have finished and are recorded. If ctx
// ends first it abandons them; they use up no attempt and are sent again after the next start.
func (r *Runner) Stop(ctx context.Context) error {
	r.stop()
	defer r.Client.Close()
	defer r.abort()
	stopped := make(chan struct{})
	go func() {
		r.background.Wait()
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
	case <-time.After(abortTimeout):
		return errors.New("the job queue did not stop in time; its jobs will run again after the next start")
	}
}
