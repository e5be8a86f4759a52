package riverjobs

import "time"

// Names in River's schema.
const (
	TablePrefix    = "river_"
	JobTable       = "river_job"
	MigrationTable = "river_migration"
)

// Statements that other packages run in their own transactions.
const (
	// SelectCounts returns kind, state and jobs, for the jobs that have not completed.
	SelectCounts = `SELECT kind, CAST(state AS TEXT) AS state, count(*) AS jobs FROM river_job
		WHERE state IN ('available', 'running', 'retryable', 'scheduled', 'discarded')
		GROUP BY kind, state ORDER BY kind, state`
	// SelectUnsentMessages returns the arguments of all unfinished mail and alert jobs as one JSON array. SQLite only.
	SelectUnsentMessages = "SELECT json_group_array(json(args)) FROM river_job WHERE kind IN ('mail', 'alert') AND finalized_at IS NULL"
	// SelectIDsOfKind takes a kind of job.
	SelectIDsOfKind = "SELECT id FROM river_job WHERE kind = ?"
)

// ArgsStatements returns a query for a job's JSON arguments by id, and a statement that takes new arguments and the id.
func ArgsStatements(postgres bool) (read, write string) {
	if postgres {
		return "SELECT CAST(args AS text) FROM river_job WHERE id = ?", "UPDATE river_job SET args = CAST(? AS jsonb) WHERE id = ?"
	}
	return "SELECT json(args) FROM river_job WHERE id = ?", "UPDATE river_job SET args = jsonb(?) WHERE id = ?"
}

// These find pending work that has no job. Each takes a limit. Each is a single statement, so it sees
// deliveries and jobs in one snapshot and can run while the queue is busy.
const (
	// SelectOrphanedRecoveries returns recovery ids.
	SelectOrphanedRecoveries = `SELECT id FROM recoveries WHERE finished_at = 0
		EXCEPT SELECT CAST(args ->> 'recovery_id' AS bigint) FROM river_job WHERE kind = 'recover' AND finalized_at IS NULL LIMIT ?`
	// SelectOrphanedOperations returns operation ids.
	SelectOrphanedOperations = `SELECT operation_id FROM operation_steps
		EXCEPT SELECT CAST(args ->> 'operation_id' AS bigint) FROM river_job WHERE kind = 'operation' AND finalized_at IS NULL LIMIT ?`
	// SelectOrphanedLanes returns webhook_id, account_id and job. An ordered lane needs no job while it waits for an operation.
	SelectOrphanedLanes = `SELECT id AS webhook_id, account_id, lane_job AS job FROM webhooks w
		WHERE (SELECT 1 FROM deliveries WHERE webhook_id = w.id AND route > 0 LIMIT 1) = 1
		AND NOT EXISTS (SELECT 1 FROM river_job j WHERE j.finalized_at IS NULL AND j.id = w.lane_job AND j.kind = 'lane')
		AND NOT (ordered AND lane_job = 0 AND (EXISTS (SELECT 1 FROM operation_steps WHERE webhook_id = w.id)
			OR EXISTS (SELECT 1 FROM recoveries WHERE webhook_id = w.id AND finished_at = 0)))
		LIMIT ?`
)

// SelectOrphanedDeliveries returns a query for the deliveries on the batch route that no batch job lists. It takes a limit.
// It leaves out the backlogs of paused lanes, which would be read again and again for nothing.
func SelectOrphanedDeliveries(postgres bool) string {
	listed := "json_each(args, '$.ids')"
	if postgres {
		listed = "jsonb_array_elements_text(args -> 'ids')"
	}
	return `SELECT d.id FROM webhooks w CROSS JOIN deliveries d
		WHERE w.resume_at = 0 AND d.webhook_id = w.id AND d.state = 'pending' AND d.state <> 'succeeded' AND d.route = 0
		EXCEPT SELECT CAST(listed.value AS bigint) FROM river_job, ` + listed + ` AS listed WHERE kind = 'deliver' AND finalized_at IS NULL LIMIT ?`
}

// timeArg formats a time as River stores it.
func (q *Queue) timeArg(t time.Time) any {
	if q.DB.Postgres() {
		return t
	}
	return t.UTC().Format("2006-01-02 15:04:05.000")
}
