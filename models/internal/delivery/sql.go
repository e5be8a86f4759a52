package delivery

// Pieces of SQL about deliveries that would puzzle a reader if they stood bare in a query.

// The routes. They are written out, because SQLite uses a partial index only for a literal.
const (
	sqlBatch  = "0"
	sqlLane   = "1"
	sqlLeased = "2"
)

// These are the conditions of the partial indexes. A planner uses such an index only when the query
// repeats its condition, even where that seems to add nothing.
const (
	NotSucceeded = "state <> 'succeeded'"
	// inLane includes those that are leased from it.
	inLane = "route > " + sqlBatch
)

// A query that has a better way to its rows, such as their ids, hides these columns in an expression.
// Those partial indexes are usually tiny, so a planner would rather walk one, and then be slow under a backlog.
const (
	StateUnindexed  = "state || ''"
	dueAtUnindexed  = "due_at + 0"
	inLaneUnindexed = "route + 0 > " + sqlBatch
	// StillPending is for deliveries that are found by their ids or their event.
	StillPending = StateUnindexed + " = 'pending'"
)

// pendingOfWebhook takes the webhook's id. Tests do not count.
const pendingOfWebhook = "webhook_id = ? AND state = 'pending' AND " + NotSucceeded + " AND NOT test"
