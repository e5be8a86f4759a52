package riverjobs

import "context"

// clockMark is the entry that ResetFutureClaims adds to attempted_by.
const clockMark = "clock"

// Reclaim frees the jobs and the leadership of a process that died, without waiting for River to time
// them out. It is safe only on SQLite, where the server holds the data folder's lock.
func (q *Queue) Reclaim(ctx context.Context) error {
	_, err := q.Write.ExecContext(ctx, "UPDATE river_job SET state = 'available' WHERE state = 'running'; DELETE FROM river_leader")
	return err
}

// MakeAllDue is for a clock that was set back. A lane with nothing due then reschedules itself by the
// corrected clock. The leader is removed because it keeps the times of the periodic jobs in memory.
func (q *Queue) MakeAllDue(ctx context.Context) error {
	const statement = `UPDATE river_job SET scheduled_at = ?0 WHERE state IN ('available', 'retryable', 'scheduled') AND scheduled_at > ?0;
		DELETE FROM river_leader`
	_, err := q.Write.ExecContext(ctx, statement, q.timeArg(q.Clock.Now().Add(-clockSkew)))
	return err
}

// ResetFutureClaims corrects the leadership and running jobs of a node whose clock was ahead. If that
// node has died, they would otherwise not time out until the clock catches up. The extra entry in
// attempted_by keeps RequeueLost from mistaking a running job for a lost one.
func (q *Queue) ResetFutureClaims(ctx context.Context) error {
	if !q.DB.Postgres() {
		return nil
	}
	const now = "CAST(?0 AS timestamptz)"
	const statement = `DELETE FROM river_leader WHERE expires_at > ` + now + ` + interval '1 minute';
		UPDATE river_job SET attempted_at = ` + now + `, attempted_by = array_append(attempted_by, '` + clockMark + `')
		WHERE state = 'running' AND attempted_at > ` + now + ` + interval '1 minute'`
	_, err := q.Write.ExecContext(ctx, statement, q.Clock.Now())
	return err
}
