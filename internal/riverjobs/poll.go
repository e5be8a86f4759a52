package riverjobs

import "context"

// The priorities are listed so that River's index leads straight to the oldest job of each.
const dueQueues = `WITH queues (name) AS (VALUES ('` + QueueDeliver + `'), ('` + QueueLanes + `'), ('` + QueueUpkeep + `'), ('` + QueueMail + `'),
		('` + QueueSteering + `'))
	SELECT name FROM queues WHERE EXISTS (
		SELECT 1 FROM river_job WHERE state = 'available' AND queue = name AND priority IN (1, 2) AND scheduled_at <= ?)`

// WakeDue wakes the client for each queue that has a due job, such as a retry or a job inserted by another
// node. It is one read for all queues, whereas River's own poll is a write transaction per queue.
func (q *Queue) WakeDue(ctx context.Context) error {
	rows, err := q.Read.DB.QueryContext(ctx, q.DB.Rebind(dueQueues), q.timeArg(q.Clock.Now()))
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		var due wakeup
		if err := rows.Scan(&due.queue); err != nil {
			return err
		}
		q.wake(due)
	}
	return rows.Err()
}
