// Package riverjobs holds everything that depends on River's internals: its driver interface, its
// migrations and all SQL on its tables. Review this package when upgrading River.
package riverjobs

import (
	"context"
	"database/sql"
	"errors"
	"log/slog"
	"time"

	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver"
	"github.com/riverqueue/river/riverdriver/riverdatabasesql"
	"github.com/riverqueue/river/riverdriver/riversqlite"
	"github.com/riverqueue/river/rivertype"
	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/ids"
)

// Separate queues keep one kind of work from using up the workers of another.
const (
	QueueDeliver = "deliver"
	QueueLanes   = "lanes"
	QueueUpkeep  = "upkeep"
	// QueueSteering is apart from the upkeep, which can fill its queue for long. Nodes that predate its jobs do not work it.
	QueueSteering = "steering"
	QueueMail     = "mail"
)

var queues = []string{QueueDeliver, QueueLanes, QueueUpkeep, QueueMail, QueueSteering}

// River fetches the lower number first. WakeDue finds only jobs with one of these priorities.
const (
	PriorityDefault = 1
	PriorityLow     = 2
)

const (
	// MaxAttempts is effectively unlimited: only a crash uses up an attempt of a job.
	MaxAttempts = 10_000
	// MaxMailAttempts lasts about a day and a half with River's backoff.
	MaxMailAttempts = 15
	// RescueAfter is how long a job may run before River assumes that its node has died. That is for the nodes
	// of earlier releases, which store no heartbeat.
	RescueAfter = time.Minute
	// A job that is due now is backdated by clockSkew, so that a node whose clock is slightly behind can fetch it too.
	clockSkew = 2 * time.Second
)

// DB is implemented by models/database, which imports this package.
type DB interface {
	Postgres() bool
	Rebind(query string) string
	HasTable(ctx context.Context, name string) (bool, error)
	Migrating(ctx context.Context, change func(context.Context) error) error
}

type Config struct {
	DB          DB
	Read, Write *bun.DB
	// AfterCommit calls fn once a PostgreSQL transaction has committed.
	AfterCommit func(ctx context.Context, tx *sql.Tx, fn func()) error
	Clock       *clock.Clock
	Log         *slog.Logger
}

// Queue is River's tables in one database.
type Queue struct {
	Config
	driver riverdriver.Driver[*sql.Tx]
	// inserter is never started, so commands can add jobs without running any.
	inserter *river.Client[*sql.Tx]
	wakeups  chan wakeup
}

func New(config Config) (q *Queue, err error) {
	q = &Queue{Config: config, wakeups: make(chan wakeup, wakeupBuffer)}
	if q.DB.Postgres() {
		q.driver = wakingDriver{riverdatabasesql.New(q.Write.DB), q.wakeups}
	} else {
		q.driver = wakingDriver{riversqlite.New(q.Write.DB), q.wakeups}
	}
	q.inserter, err = river.NewClient(q.driver, &river.Config{
		// The long cooldown suppresses River's own notifications, which wake.go replaces. River requires a poll interval at least as long.
		FetchCooldown:     time.Hour,
		FetchPollInterval: time.Hour,
		Hooks:             []rivertype.Hook{river.HookInsertBeginFunc(bypassScheduler)},
		Logger:            q.Log,
		Test:              river.TestConfig{Time: q.Clock},
	})
	return q, err
}

// bypassScheduler inserts a future job as "available"; River still does not fetch it before its time.
// A "scheduled" job must be promoted by the leader, which runs every 5 s and may be absent for 15 s, so
// retries would be late. The cost is that each fetch skips over the future jobs of its queue: at most
// one per webhook with a pending retry.
func bypassScheduler(_ context.Context, params *rivertype.JobInsertParams) error {
	params.State = rivertype.JobStateAvailable
	return nil
}

// Client is a River client that works jobs. A Queue can wake only one at a time.
type Client struct {
	*river.Client[*sql.Tx]
	queue   *Queue
	fetches fetchLog
	// suspects are the fetches that the previous RequeueLost found missing.
	suspects []fetch
}

// NewClient sets the config's ID, hooks, logger, clock, rescue time and reindexing.
func (q *Queue) NewClient(config *river.Config) (c *Client, err error) {
	c = &Client{queue: q}
	config.ID = ids.New("")
	config.Logger = q.Log
	config.RescueStuckJobsAfter = RescueAfter
	// Without the GIN indexes, vacuuming is enough. REINDEX CONCURRENTLY could not run behind a pooler, where all is in transactions.
	config.ReindexerSchedule = river.NeverSchedule()
	config.Test = river.TestConfig{Time: q.Clock} // real time, unless a test moves it
	if q.DB.Postgres() {
		config.Hooks = []rivertype.Hook{river.HookWorkBeginFunc(c.fetches.add)}
	}
	c.Client, err = river.NewClient(q.driver, config)
	return c, err
}

type Job struct {
	Args    river.JobArgs
	Options *river.InsertOpts
	// Deliveries is the size of a batch, and 0 for other jobs.
	Deliveries int
}

// Insert adds jobs that run at the given time, or at once if that has passed, and returns their ids.
func (q *Queue) Insert(ctx context.Context, tx *sql.Tx, at time.Time, jobs []Job) ([]int64, error) {
	params, err := q.prepareInsert(ctx, tx, at, jobs)
	if err != nil {
		return nil, err
	}
	inserted, err := q.inserter.InsertManyTx(ctx, tx, params)
	if err != nil {
		return nil, err
	}
	jobIDs := make([]int64, len(inserted))
	for i, result := range inserted {
		jobIDs[i] = result.Job.ID
	}
	return jobIDs, nil
}

// InsertNow adds jobs that run at once. It reads nothing back, so it can be pipelined.
func (q *Queue) InsertNow(ctx context.Context, tx *sql.Tx, jobs []Job) error {
	params, err := q.prepareInsert(ctx, tx, time.Time{}, jobs)
	if err != nil {
		return err
	}
	_, err = q.inserter.InsertManyFastTx(ctx, tx, params)
	return err
}

// prepareInsert sets the jobs' time and arranges the wakeups of their queues.
func (q *Queue) prepareInsert(ctx context.Context, tx *sql.Tx, at time.Time, jobs []Job) ([]river.InsertManyParams, error) {
	now := q.Clock.Now()
	wait := at.Sub(now)
	if wait <= 0 {
		at = now.Add(-clockSkew)
	}
	params := make([]river.InsertManyParams, len(jobs))
	var wakeups []wakeup
	for i, job := range jobs {
		job.Options.ScheduledAt = at
		params[i] = river.InsertManyParams{Args: job.Args, InsertOpts: job.Options}
		wakeups = merge(wakeups, wakeup{queue: job.Options.Queue, deliveries: job.Deliveries})
	}
	for _, w := range wakeups {
		if err := q.wakeWhenDue(ctx, tx, w, wait); err != nil {
			return nil, err
		}
	}
	return params, nil
}

// Delete removes a job, unless it is running.
func (q *Queue) Delete(ctx context.Context, tx *sql.Tx, job int64) (running bool, err error) {
	// River's delete reports success if a fetch takes the job while the delete waits, so lock the row first.
	if q.DB.Postgres() {
		if _, err := tx.ExecContext(ctx, "SELECT FROM river_job WHERE id = $1 FOR UPDATE", job); err != nil {
			return false, err
		}
	}
	_, err = q.inserter.JobDeleteTx(ctx, tx, job)
	switch {
	case errors.Is(err, rivertype.ErrJobRunning):
		return true, nil
	case errors.Is(err, rivertype.ErrNotFound):
		return false, nil
	default:
		return false, err
	}
}
