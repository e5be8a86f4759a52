package models

import (
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/history"
)

// The types of package history, which documents them.
type (
	DeliveryFilter  = history.DeliveryFilter
	EventFilter     = history.EventFilter
	AttemptKind     = history.AttemptKind
	Failing         = history.Failing
	FailingWebhook  = history.FailingWebhook
	IndexTask       = history.IndexTask
	Fate            = history.Fate
	PurgeTask       = delivery.PurgeTask
	PruneTask       = delivery.PruneTask
	QueueHealth     = history.QueueHealth
	Stall           = history.Stall
	Results         = history.Results
	FoundWebhook    = history.FoundWebhook
	Span            = history.Span
	Series          = history.Series
	Selection       = history.Selection
	Sent            = history.Sent
	AttemptFilter   = history.AttemptFilter
	ListedAttempt   = history.ListedAttempt
	Counts          = history.Counts
	Activity        = history.Activity
	Log             = history.Log
	RetentionChange = history.RetentionChange
)

// The constants of package history, which documents them.
const (
	EventLog          = history.EventLog
	AuditLog          = history.AuditLog
	RecentTrouble     = history.RecentTrouble
	MaxResults        = history.MaxResults
	Retrying          = history.Retrying
	Untried           = history.Untried
	NoDelivery        = history.NoDelivery
	AnyAttempts       = history.AnyAttempts
	SucceededAttempts = history.SucceededAttempts
	FailedAttempts    = history.FailedAttempts
)

// The variables of package history, which documents them.
var (
	Failures  = history.Failures
	LastDay   = history.LastDay
	LastWeek  = history.LastWeek
	LastMonth = history.LastMonth
)

// ProgressOf returns a delivery's state, but for a pending one Untried or Retrying.
func ProgressOf(d Delivery) State {
	return history.ProgressOf(d)
}
