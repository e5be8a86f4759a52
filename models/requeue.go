package models

import (
	"context"
	"encoding/json"

	"github.com/sealpost/sealpost/models/database"
)

// ReclaimLeases makes the deliveries that were in flight when the last process died due at once.
// Call it only while no other process can be sending.
func (s *Store) ReclaimLeases(ctx context.Context) error {
	return s.reopenLanes(ctx, `UPDATE deliveries SET route = 1, due_at = ? WHERE id IN (SELECT d.id FROM webhooks w CROSS JOIN deliveries d
		WHERE w.lane_job <> 0 AND d.webhook_id = w.id AND d.route > 0 AND d.due_at BETWEEN ? AND ? AND d.route = 2) RETURNING webhook_id`,
		s.Now(), s.Now(), s.Now().Add(leaseLife))
}

// restoreJobs makes the jobs of a database that was copied without them. It runs before anything
// else can use the database, and starts over if it is interrupted.
func (s *Store) restoreJobs(ctx context.Context) error {
	left, err := collect(s.reader(ctx), single[[]byte], "SELECT value FROM settings WHERE name = ?", database.JobsLeftBehind)
	if len(left) == 0 {
		return err
	}
	for _, query := range []string{
		"UPDATE webhooks SET lane_job = 0",
		"UPDATE deliveries SET route = 1 WHERE state = 'pending' AND route = 0 AND NOT test",
		"ANALYZE",
	} {
		if _, err := s.db.Write.ExecContext(ctx, query); err != nil {
			return err
		}
	}
	if err := s.reopenLanes(ctx, "SELECT DISTINCT webhook_id FROM deliveries WHERE route > 0"); err != nil {
		return err
	}
	return s.write(ctx, installation, func(tx *txn) error {
		if err := tx.resumeBackground(); err != nil {
			return err
		}
		if err := tx.resumeMessages(left[0]); err != nil {
			return err
		}
		return tx.exec("DELETE FROM settings WHERE name = ?", database.JobsLeftBehind)
	})
}

func (tx *txn) resumeMessages(arguments []byte) error {
	var messages []struct {
		MailTask
		AlertTask
	}
	if err := json.Unmarshal(arguments, &messages); err != nil {
		return err
	}
	for _, m := range messages {
		var task Task = m.AlertTask
		if m.Sealed != nil {
			task = m.MailTask
		}
		if err := tx.later(task); err != nil {
			return err
		}
	}
	return nil
}

// reopenLanes runs a statement that returns webhook ids, and wakes those lanes.
func (s *Store) reopenLanes(ctx context.Context, statement string, args ...any) error {
	return s.write(ctx, installation, func(tx *txn) error {
		tx.wrote = true
		webhooks, err := collect(tx.conn, single[int64], statement, args...)
		if err != nil {
			return err
		}
		seen := map[int64]bool{}
		for _, id := range webhooks {
			if seen[id] {
				continue
			}
			seen[id] = true
			w, found, err := tx.webhookByID(id)
			if err == nil && found {
				err = tx.wakeLane(&w, tx.now)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func (tx *txn) resumeBackground() error {
	for query, task := range map[string]func(int64) Task{
		"SELECT id FROM recoveries WHERE finished_at = 0":                                          func(id int64) Task { return RecoverTask{RecoveryID: id} },
		"SELECT id FROM deliveries WHERE state = 'pending' AND test":                               func(id int64) Task { return DeliverTask{IDs: []int64{id}, Test: true} },
		"SELECT DISTINCT account_id FROM events WHERE account_id NOT IN (SELECT id FROM accounts)": func(id int64) Task { return PurgeTask{AccountID: id} },
	} {
		found, err := collect(tx.conn, single[int64], query)
		if err != nil {
			return err
		}
		for _, id := range found {
			if err := tx.later(task(id)); err != nil {
				return err
			}
		}
	}
	return nil
}
