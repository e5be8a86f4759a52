package models

import "github.com/sealpost/sealpost/models/internal/history"

// The types of package history, which documents them.
type (
	DeliveryFilter = history.DeliveryFilter
	EventFilter    = history.EventFilter
	AttemptKind    = history.AttemptKind
	Failing        = history.Failing
	FailingWebhook = history.FailingWebhook
	IndexTask      = history.IndexTask
	Fate           = history.Fate
	PurgeTask      = history.PurgeTask
	PruneTask      = history.PruneTask
	QueueHealth    = history.QueueHealth
	Stall          = history.Stall
	Results        = history.Results
	FoundWebhook   = history.FoundWebhook
	Span           = history.Span
	Series         = history.Series
	Activity       = history.Activity
)

// The constants of package history, which documents them.
const (
	RecentTrouble     = history.RecentTrouble
	MaxResults        = history.MaxResults
	Retrying          = history.Retrying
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
