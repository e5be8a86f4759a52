package models

import "github.com/sealpost/sealpost/models/internal/history"

// The types of package history, which documents them.
type (
	DeliveryFilter = history.DeliveryFilter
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
	RecentTrouble = history.RecentTrouble
	MaxResults    = history.MaxResults
)

// The variables of package history, which documents them.
var (
	Failures  = history.Failures
	LastDay   = history.LastDay
	LastWeek  = history.LastWeek
	LastMonth = history.LastMonth
)
