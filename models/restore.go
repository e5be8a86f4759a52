package models

import (
	"context"
	"encoding/json"

	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/notify"
	"github.com/sealpost/sealpost/models/internal/operations"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// restoreJobs recreates the jobs of a database that was copied without them. It runs before anything else can use the
// database, and starts over if it is interrupted.
func restoreJobs(ctx context.Context, s *storage.Store) error {
	left, err := storage.Column[[]byte](s.Reader(ctx), "SELECT value FROM settings WHERE name = ?", database.JobsLeftBehind)
	if len(left) == 0 {
		return err
	}
	if err := delivery.RestoreLanes(ctx, s); err != nil {
		return err
	}
	return s.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		if err := resumeBackground(tx); err != nil {
			return err
		}
		if err := resumeMessages(tx, left[0]); err != nil {
			return err
		}
		return tx.DeleteSetting(database.JobsLeftBehind)
	})
}

// resumeMessages queues the e-mails and alerts that were waiting, from their jobs' arguments. The copy saves only these two
// kinds, and only an e-mail is sealed.
func resumeMessages(tx *storage.Tx, arguments []byte) error {
	var messages []struct {
		notify.MailTask
		delivery.AlertTask
	}
	if err := json.Unmarshal(arguments, &messages); err != nil {
		return err
	}
	for _, m := range messages {
		var task storage.Task = m.AlertTask
		if m.Sealed != nil {
			task = m.MailTask
		}
		if err := tx.EnqueueNow(task); err != nil {
			return err
		}
	}
	return nil
}

// resumeBackground queues the work that unfinished rows call for.
func resumeBackground(tx *storage.Tx) error {
	for _, work := range []struct {
		query string
		task  func(id int64) storage.Task
	}{
		{
			"SELECT id FROM recoveries WHERE finished_at = 0",
			func(id int64) storage.Task { return operations.RecoverTask{RecoveryID: id} },
		},
		{
			"SELECT DISTINCT operation_id FROM operation_steps",
			func(id int64) storage.Task { return operations.Task{OperationID: id} },
		},
		{
			"SELECT id FROM deliveries WHERE state = 'pending' AND test",
			func(id int64) storage.Task { return delivery.DeliverTask{IDs: []int64{id}, Test: true} },
		},
		{
			"SELECT DISTINCT account_id FROM events WHERE account_id NOT IN (SELECT id FROM accounts)",
			func(id int64) storage.Task { return delivery.PurgeTask{AccountID: id} },
		},
	} {
		found, err := storage.Column[int64](tx.Conn, work.query)
		if err != nil {
			return err
		}
		for _, id := range found {
			if err := tx.EnqueueNow(work.task(id)); err != nil {
				return err
			}
		}
	}
	return delivery.ResumeHiding(tx)
}
