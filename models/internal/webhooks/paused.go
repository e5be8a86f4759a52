package webhooks

// Pauses are not copied to the webhooks' rows. Instead the last read before each request asks for them, so that one row
// stops all webhooks on all nodes as soon as it is committed.
//
// These conditions are about the table alias "webhook". They avoid EXISTS, for which PostgreSQL may read the whole table.
const (
	// PausedSQL is Webhook.Paused. It takes the current time.
	PausedSQL = "((SELECT 1 FROM pauses pause WHERE " + PauseAppliesSQL + " LIMIT 1) IS NOT NULL OR " + CancellingSQL + ")"
	// PauseAppliesSQL is also about the table alias "pause". It takes the current time.
	PauseAppliesSQL = "pause.account_id IN (0, webhook.account_id) AND pause.webhook_id IN (0, webhook.id) AND pause.ends_at > ?"
	// CancellingSQL pauses a webhook while an operation has yet to cancel some of its deliveries.
	CancellingSQL = "(SELECT 1 FROM operation_steps step WHERE step.webhook_id = webhook.id AND step.cancels = TRUE LIMIT 1) IS NOT NULL"
)
