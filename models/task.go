package models

import (
	"context"
	"database/sql"
	"slices"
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

// JobCount is the number of jobs of one kind in one state.
type JobCount struct {
	Kind, State string
	Jobs        int64
}

// Task is a job's arguments. Tasks outlive a restart, so their kinds and tags must not change.
type Task interface{ Kind() string }

// batchSize is the most deliveries that one job sends.
const batchSize = 32

type (
	// DeliverTask makes the first attempt of some deliveries.
	DeliverTask struct {
		IDs  []int64 `json:"ids"`
		Test bool    `json:"test,omitempty"`
	}
	// LaneTask drains one webhook's retries and held deliveries.
	LaneTask struct {
		WebhookID int64 `json:"webhook_id"`
	}
	// RecoverTask queues a webhook's failed and skipped deliveries again.
	RecoverTask struct {
		RecoveryID int64 `json:"recovery_id"`
	}
	// PurgeTask removes a deleted account's history.
	PurgeTask struct {
		AccountID int64 `json:"account_id"`
	}
	// PruneTask removes history that is past the retention.
	PruneTask struct{}
	// ExpireTask raises the events of certificates that are expiring or have expired.
	ExpireTask struct{}
	// AlertTask tells people about a change in a webhook's health.
	AlertTask struct {
		Alert Alert `json:"alert"`
	}
	// MailTask sends one e-mail. It is sealed because it may hold a link that signs someone in.
	MailTask struct {
		Sealed []byte `json:"sealed"`
	}
)

func (DeliverTask) Kind() string { return "deliver" }
func (LaneTask) Kind() string    { return "lane" }
func (RecoverTask) Kind() string { return "recover" }
func (PurgeTask) Kind() string   { return "purge" }
func (PruneTask) Kind() string   { return "prune" }
func (ExpireTask) Kind() string  { return "expire" }
func (AlertTask) Kind() string   { return "alert" }
func (MailTask) Kind() string    { return "mail" }

// enqueue adds a task to run at the given time, or at once for 0.
func (tx *txn) enqueue(task Task, at Time) (job int64, err error) {
	tx.wrote = true
	jobs, err := tx.store.config.Queue.Enqueue(tx.ctx, tx.inner.Tx, at.Std(), task)
	if err != nil {
		return 0, err
	}
	return jobs[0], nil
}

func (tx *txn) later(task Task) error {
	_, err := tx.enqueue(task, 0)
	return err
}

func (tx *txn) flushBatch() error {
	if len(tx.batch) == 0 {
		return nil
	}
	var tasks []Task
	for ids := range slices.Chunk(tx.batch, batchSize) {
		tasks = append(tasks, DeliverTask{IDs: ids})
	}
	_, err := tx.store.config.Queue.Enqueue(tx.ctx, tx.inner.Tx, time.Time{}, tasks...)
	return err
}
