package storage

import (
	"context"
	"database/sql"
	"time"
)

// Queue runs tasks in the background. A task is stored in the transaction that asks for it.
type Queue interface {
	// Migrate brings the queue's own tables up to date.
	Migrate(ctx context.Context) error
	// Enqueue adds tasks to run at the given time, or at once for the zero time, and returns their job ids.
	Enqueue(ctx context.Context, tx *sql.Tx, at time.Time, tasks ...Task) ([]int64, error)
	// Withdraw removes a job, unless it is running.
	Withdraw(ctx context.Context, tx *sql.Tx, job int64) (running bool, err error)
	// Counts describes the jobs that have not completed.
	Counts(ctx context.Context) ([]JobCount, error)
}

// asyncEnqueuer is a Queue that can add tasks without returning their ids, so that the insert can be deferred. Queue is
// released, and so cannot gain the method.
type asyncEnqueuer interface {
	EnqueueNow(ctx context.Context, tx *sql.Tx, tasks ...Task) error
}

// JobCount is the number of jobs of one kind in one state.
type JobCount struct {
	Kind, State string
	Jobs        int64
}

// Task is a job's arguments. Tasks outlive a restart, so their kinds and tags must not change.
type Task interface{ Kind() string }

// EnqueueAt adds a task to run at the given time, or at once for 0.
func (tx *Tx) EnqueueAt(task Task, at Time) (job int64, err error) {
	tx.markWritten()
	jobs, err := tx.Store.Config.Queue.Enqueue(tx.Ctx, tx.inner.Tx, at.Std(), task)
	if err != nil {
		return 0, err
	}
	return jobs[0], nil
}

// EnqueueNow adds tasks to run at once.
func (tx *Tx) EnqueueNow(tasks ...Task) error {
	tx.markWritten()
	if queue, ok := tx.Store.Config.Queue.(asyncEnqueuer); ok {
		return tx.deferExecs(func() error { return queue.EnqueueNow(tx.Ctx, tx.inner.Tx, tasks...) })
	}
	_, err := tx.Store.Config.Queue.Enqueue(tx.Ctx, tx.inner.Tx, time.Time{}, tasks...)
	return err
}

// Withdraw removes a job, unless it is running.
func (tx *Tx) Withdraw(job int64) (running bool, err error) {
	tx.markWritten()
	return tx.Store.Config.Queue.Withdraw(tx.Ctx, tx.inner.Tx, job)
}
