// Package jobs runs the store's tasks on River: deliveries, retries and maintenance.
package jobs

import (
	"context"
	"database/sql"
	"log/slog"
	"time"

	"github.com/riverqueue/river"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/logging"
	"github.com/sealpost/sealpost/internal/riverjobs"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/models/database"
)

// Queue stores tasks as River jobs. It is the store's models.Queue.
type Queue struct {
	db    *database.DB
	clock *clock.Clock
	log   *slog.Logger
	river *riverjobs.Queue
}

func NewQueue(db *database.DB, clock *clock.Clock, log *slog.Logger) (q *Queue, err error) {
	q = &Queue{db: db, clock: clock, log: logging.Quiet(log)}
	q.river, err = riverjobs.New(riverjobs.Config{DB: db, Read: db.Read, Write: db.Write, AfterCommit: database.AfterCommit, Clock: clock, Log: q.log})
	return q, err
}

// jobOf chooses a task's queue. A new kind of task goes to the upkeep queue unless it is listed here.
func jobOf(task models.Task) riverjobs.Job {
	options := &river.InsertOpts{Queue: riverjobs.QueueUpkeep, Priority: riverjobs.PriorityDefault, MaxAttempts: riverjobs.MaxAttempts}
	job := riverjobs.Job{Args: task, Options: options}
	switch task := task.(type) {
	case models.DeliverTask:
		job.Deliveries = len(task.IDs)
		options.Queue = riverjobs.QueueDeliver
		if !task.Test { // tests go first, because a user is waiting for the result
			options.Priority = riverjobs.PriorityLow
		}
	case models.LaneTask:
		options.Queue = riverjobs.QueueLanes
	case models.OperationTask, models.ResumeTask:
		options.Queue = riverjobs.QueueSteering
	case models.MailTask:
		options.Queue = riverjobs.QueueMail
		options.MaxAttempts = riverjobs.MaxMailAttempts
	}
	return job
}

func jobsOf(tasks []models.Task) []riverjobs.Job {
	jobs := make([]riverjobs.Job, len(tasks))
	for i, task := range tasks {
		jobs[i] = jobOf(task)
	}
	return jobs
}

func (q *Queue) Migrate(ctx context.Context) error {
	schema := q.db.Schema()
	return q.river.Migrate(ctx, riverjobs.Schemas{Own: schema.Name, Jobs: schema.ForJobs(), Others: schema.Others, MarkerTable: database.OwnTable})
}

func (q *Queue) Enqueue(ctx context.Context, tx *sql.Tx, at time.Time, tasks ...models.Task) ([]int64, error) {
	return q.river.Insert(ctx, tx, at, jobsOf(tasks))
}

// EnqueueNow is Enqueue for tasks that run at once. It reads nothing back, so it can be pipelined.
func (q *Queue) EnqueueNow(ctx context.Context, tx *sql.Tx, tasks ...models.Task) error {
	return q.river.InsertNow(ctx, tx, jobsOf(tasks))
}

func (q *Queue) Withdraw(ctx context.Context, tx *sql.Tx, job int64) (running bool, err error) {
	return q.river.Delete(ctx, tx, job)
}

func (q *Queue) Counts(ctx context.Context) (counts []models.JobCount, err error) {
	err = q.db.Read.NewRaw(riverjobs.SelectCounts).Scan(ctx, &counts)
	return counts, err
}
