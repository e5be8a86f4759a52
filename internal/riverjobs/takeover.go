package riverjobs

import "context"

// A job that is taken from a node does not keep its id. If the node is only slow, it will go on to complete or snooze that
// id, and River would apply this to the new run. All of this is for PostgreSQL only.

// runningOnNode takes the id of a River client.
const runningOnNode = "state = 'running' AND (array_remove(attempted_by, '" + clockMark + "'))[cardinality(array_remove(attempted_by, '" + clockMark + "'))] = ?"

// stillSilent takes a node and its last heartbeat. The lock holds back the next one until the commit. So after a heartbeat,
// a node sees every job that it has lost.
const stillSilent = "EXISTS (SELECT FROM nodes WHERE id = ? AND beat = ? FOR SHARE SKIP LOCKED)"

// DeleteJobOfSilentNode takes a job, a node twice, and the node's last heartbeat. It returns the job's id if it has deleted it.
const DeleteJobOfSilentNode = "DELETE FROM river_job WHERE id = (SELECT id FROM river_job WHERE id = ? AND " + runningOnNode +
	" FOR UPDATE SKIP LOCKED) AND " + stillSilent + " RETURNING id"

// RunningJob is a job that a node has fetched. WebhookID is 0 unless it is a lane job.
type RunningJob struct{ ID, WebhookID int64 }

// RunningOn returns a node's running jobs.
func (q *Queue) RunningOn(ctx context.Context, node string) (jobs []RunningJob, err error) {
	const query = "SELECT id, CASE WHEN kind = 'lane' THEN CAST(args ->> 'webhook_id' AS bigint) ELSE 0 END AS webhook_id FROM river_job WHERE "
	err = q.Read.NewRaw(query+runningOnNode, node).Scan(ctx, &jobs)
	return jobs, err
}

// RequeueAllButLanes makes a node's running jobs available again under new ids, unless it has stored a later heartbeat. It returns their number.
func (q *Queue) RequeueAllButLanes(ctx context.Context, node string, beat int64) (int64, error) {
	const statement = `UPDATE river_job SET id = DEFAULT, state = 'available'
		WHERE id IN (SELECT id FROM river_job WHERE kind <> 'lane' AND ` + runningOnNode + " FOR UPDATE SKIP LOCKED) AND " + stillSilent
	result, err := q.Write.ExecContext(ctx, statement, node, node, beat)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}
