package delivery

// SQL fragments that steer the query planners.

// The routes as literals, because SQLite does not use a partial index for a bound parameter.
const (
	sqlBatch  = "0"
	sqlLane   = "1"
	sqlLeased = "2"
)

// These are the predicates of the partial indexes. A planner uses such an index only if the query repeats
// its predicate, even where that is logically redundant.
const (
	NotSucceeded = "state <> 'succeeded'"
	// inLane includes leased deliveries.
	inLane = "route > " + sqlBatch
)

// These wrap a column in an expression, so that a query by id does not use a partial index. Those indexes
// are usually tiny, so a planner would prefer to scan one, which is slow once there is a backlog.
const (
	StateNoIndex  = "state || ''"
	dueAtNoIndex  = "due_at + 0"
	inLaneNoIndex = "route + 0 > " + sqlBatch
	// PendingNoIndex is for deliveries that are found by their ids or their event.
	PendingNoIndex = StateNoIndex + " = 'pending'"
)

// pendingOfWebhook takes the webhook's id. It excludes tests.
const pendingOfWebhook = "webhook_id = ? AND state = 'pending' AND " + NotSucceeded + " AND NOT test"
