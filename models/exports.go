package models

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/internal/secretbox"
	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/apikeys"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/auth"
	"github.com/sealpost/sealpost/models/internal/catalogue"
	"github.com/sealpost/sealpost/models/internal/certificates"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/history"
	"github.com/sealpost/sealpost/models/internal/idempotency"
	"github.com/sealpost/sealpost/models/internal/nodes"
	"github.com/sealpost/sealpost/models/internal/notify"
	"github.com/sealpost/sealpost/models/internal/operations"
	"github.com/sealpost/sealpost/models/internal/ownformats"
	"github.com/sealpost/sealpost/models/internal/portal"
	"github.com/sealpost/sealpost/models/internal/reports"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// The names that handlers, views and jobs use. Each is documented in the package that it comes from.

type (
	Role              = access.Role
	Permission        = access.Permission
	Caller            = access.Caller
	Link              = access.Link
	Account           = accounts.Account
	AccountInput      = accounts.AccountInput
	APIKey            = apikeys.APIKey
	KeyInput          = apikeys.KeyInput
	NewKey            = apikeys.NewKey
	GlobalKeys        = apikeys.GlobalKeys
	AuditEntry        = audit.AuditEntry
	SetupInput        = auth.SetupInput
	Purpose           = auth.Purpose
	User              = auth.User
	UserInput         = auth.UserInput
	Client            = auth.Client
	Enrolment         = auth.Enrolment
	Identity          = auth.Identity
	Method            = auth.Method
	Session           = auth.Session
	EventType         = catalogue.EventType
	TypeDefinition    = catalogue.TypeDefinition
	TypeDetails       = catalogue.TypeDetails
	FormatExample     = catalogue.FormatExample
	EventTypeInput    = catalogue.EventTypeInput
	Offer             = catalogue.Offer
	UnusedType        = catalogue.UnusedType
	CertState         = certificates.CertState
	Certificate       = certificates.Certificate
	AlertTask         = delivery.AlertTask
	Attempt           = delivery.Attempt
	DeliverTask       = delivery.DeliverTask
	State             = delivery.State
	Delivery          = delivery.Delivery
	DeliveryDetail    = delivery.DeliveryDetail
	Event             = delivery.Event
	Outcome           = delivery.Outcome
	Release           = delivery.Release
	LaneTask          = delivery.LaneTask
	Outgoing          = delivery.Outgoing
	Draft             = delivery.Draft
	Result            = delivery.Result
	EventInput        = delivery.EventInput
	Published         = delivery.Published
	Recovery          = delivery.Recovery
	Backlog           = delivery.Backlog
	Pause             = delivery.Pause
	Pauses            = delivery.Pauses
	PauseInput        = delivery.PauseInput
	PauseScope        = delivery.PauseScope
	ResumeTask        = delivery.ResumeTask
	Trigger           = delivery.Trigger
	Tally             = delivery.Tally
	Wait              = delivery.Wait
	Preview           = delivery.Preview
	PreviewEvent      = delivery.PreviewEvent
	HideURLTask       = delivery.HideURLTask
	Orphans           = delivery.Orphans
	PurgeTask         = delivery.PurgeTask
	PruneTask         = delivery.PruneTask
	DeliveryFilter    = history.DeliveryFilter
	EventFilter       = history.EventFilter
	AttemptKind       = history.AttemptKind
	AuditFilter       = history.AuditFilter
	Failing           = history.Failing
	FailingWebhook    = history.FailingWebhook
	IndexTask         = history.IndexTask
	MatchResult       = history.MatchResult
	QueueHealth       = history.QueueHealth
	Node              = nodes.Node
	Stall             = history.Stall
	Results           = history.Results
	FoundWebhook      = history.FoundWebhook
	Span              = history.Span
	Series            = history.Series
	Selection         = history.Selection
	Sent              = history.Sent
	AttemptFilter     = history.AttemptFilter
	ListedAttempt     = history.ListedAttempt
	Counts            = history.Counts
	Activity          = history.Activity
	Usage             = history.Usage
	UsagePeriod       = history.UsagePeriod
	Log               = history.Log
	RetentionChange   = history.RetentionChange
	Answer            = idempotency.Answer
	Submission        = idempotency.Submission
	Mail              = notify.Mail
	MailTask          = notify.MailTask
	AlertAddress      = notify.AlertAddress
	AlertAddressInput = notify.AlertAddressInput
	Alert             = notify.Alert
	Action            = operations.Action
	LeftOut           = operations.LeftOut
	Operation         = operations.Operation
	OperationInput    = operations.Input
	OperationPlan     = operations.Plan
	OperationTask     = operations.Task
	RecoverInput      = operations.RecoverInput
	RecoverTask       = operations.RecoverTask
	OwnFormat         = ownformats.OwnFormat
	FormatInput       = ownformats.FormatInput
	FormatChange      = ownformats.FormatChange
	PortalInput       = portal.PortalInput
	Theme             = portal.Theme
	TokenInput        = portal.TokenInput
	Visit             = portal.Visit
	ExpireTask        = reports.ExpireTask
	ReportInput       = reports.ReportInput
	Reported          = reports.Reported
	Settings          = settings.Settings
	SettingsInput     = settings.SettingsInput
	Nullable[T any]   = storage.Nullable[T]
	Kind              = storage.Kind
	Error             = storage.Error
	FieldError        = storage.FieldError
	PageRequest       = storage.PageRequest
	Page[T any]       = storage.Page[T]
	Position          = storage.Position
	Window            = storage.Window
	Rows[T any]       = storage.Rows[T]
	Config            = storage.Config
	Queue             = storage.Queue
	JobCount          = storage.JobCount
	Task              = storage.Task
	Time              = storage.Time
	Health            = webhooks.Health
	Inbox             = webhooks.Inbox
	InboxRequest      = webhooks.InboxRequest
	WebhookInput      = webhooks.WebhookInput
	WebhookLimit      = webhooks.WebhookLimit
	Lane              = webhooks.Lane
	Recent            = webhooks.Recent
	Hold              = webhooks.Hold
	Verdict           = webhooks.Verdict
	SendPolicy        = webhooks.SendPolicy
	WebhookRevision   = webhooks.WebhookRevision
	RotateInput       = webhooks.RotateInput
	Webhook           = webhooks.Webhook
	Signing           = webhooks.Signing
	OAuth2            = webhooks.OAuth2
	OAuth2Input       = webhooks.OAuth2Input
	Fingerprints      = webhooks.Fingerprints
)

const (
	RoleAdmin         = access.RoleAdmin
	RoleSupport       = access.RoleSupport
	RoleOwner         = access.RoleOwner
	RolePublisher     = access.RolePublisher
	RoleAccount       = access.RoleAccount
	RoleReader        = access.RoleReader
	RoleMetrics       = access.RoleMetrics
	Read              = access.Read
	Manage            = access.Manage
	Resend            = access.Resend
	Publish           = access.Publish
	ReadAll           = access.ReadAll
	Monitor           = access.Monitor
	Administer        = access.Administer
	MaxChoices        = accounts.MaxChoices
	KeyUseDelay       = apikeys.KeyUseDelay
	SessionLife       = auth.SessionLife
	ForSetup          = auth.ForSetup
	ForPassword       = auth.ForPassword
	ForPortal         = auth.ForPortal
	ByPassword        = auth.ByPassword
	BySSO             = auth.BySSO
	ByLink            = auth.ByLink
	SSOTimeout        = auth.SSOTimeout
	ExpirySweep       = certificates.ExpirySweep
	CertPending       = certificates.CertPending
	CertActive        = certificates.CertActive
	CertExpiring      = certificates.CertExpiring
	CertExpired       = certificates.CertExpired
	CertFailed        = certificates.CertFailed
	CertCancelled     = certificates.CertCancelled
	CertRevoked       = certificates.CertRevoked
	CertRetired       = certificates.CertRetired
	Pending           = delivery.Pending
	Succeeded         = delivery.Succeeded
	Failed            = delivery.Failed
	Skipped           = delivery.Skipped
	Missed            = delivery.Missed
	Cancelled         = delivery.Cancelled
	WebhookScope      = delivery.WebhookScope
	AccountScope      = delivery.AccountScope
	InstallationScope = delivery.InstallationScope
	TriggerFirst      = delivery.TriggerFirst
	TriggerRetry      = delivery.TriggerRetry
	TriggerResend     = delivery.TriggerResend
	TriggerRecovery   = delivery.TriggerRecovery
	TriggerTest       = delivery.TriggerTest
	SmallEvent        = delivery.SmallEvent
	ErasedResponse    = delivery.ErasedResponse
	MaxCounted        = delivery.MaxCounted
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
	ReplayLife        = idempotency.ReplayLife
	MaxAlertAddresses = notify.MaxAlertAddresses
	AlertFailing      = notify.AlertFailing
	AlertDisabled     = notify.AlertDisabled
	AlertRecovered    = notify.AlertRecovered
	CancelAction      = operations.Cancel
	ResendAction      = operations.Resend
	SystemTheme       = portal.SystemTheme
	LightTheme        = portal.LightTheme
	DarkTheme         = portal.DarkTheme
	TokenPrefix       = portal.TokenPrefix
	VisitRetention    = portal.VisitRetention
	DefaultAccent     = settings.DefaultAccent
	DefaultName       = settings.DefaultName
	Internal          = storage.Internal
	Malformed         = storage.Malformed
	Invalid           = storage.Invalid
	TooLarge          = storage.TooLarge
	Unauthorized      = storage.Unauthorized
	Forbidden         = storage.Forbidden
	NotFound          = storage.NotFound
	Conflict          = storage.Conflict
	Throttled         = storage.Throttled
	Unavailable       = storage.Unavailable
	DefaultPageSize   = storage.DefaultPageSize
	MaxPageSize       = storage.MaxPageSize
	MaxInboxes        = webhooks.MaxInboxes
	MaxInboxRequests  = webhooks.MaxInboxRequests
	HoldPaused        = webhooks.HoldPaused
	HoldResuming      = webhooks.HoldResuming
	HoldStall         = webhooks.HoldStall
	HoldCircuit       = webhooks.HoldCircuit
	HoldOrder         = webhooks.HoldOrder
	HoldRateLimit     = webhooks.HoldRateLimit
	HoldCap           = webhooks.HoldCap
	Redacted          = webhooks.Redacted
	Matched           = webhooks.Matched
	NotInFormat       = webhooks.NotInFormat
	NotSubscribed     = webhooks.NotSubscribed
	NotInWildcard     = webhooks.NotInWildcard
	OutOfScope        = webhooks.OutOfScope
	NotInChannel      = webhooks.NotInChannel
	SigningHMAC       = webhooks.SigningHMAC
	SigningEd25519    = webhooks.SigningEd25519
	FilteredOut       = webhooks.FilteredOut
	Unknown           = webhooks.Unknown
	NotYetCreated     = webhooks.NotYetCreated
	SkippedAsDisabled = webhooks.SkippedAsDisabled
)

var (
	ReportKinds       = certificates.ReportKinds
	States            = delivery.States
	ErrNothingToSend  = delivery.ErrNothingToSend
	ErrWithheld       = delivery.ErrWithheld
	Failures          = history.Failures
	LastDay           = history.LastDay
	LastWeek          = history.LastWeek
	LastMonth         = history.LastMonth
	ErrWrongMasterKey = storage.ErrWrongMasterKey
)

// CheckAdminKey says why a text cannot be given as --admin-key.
func CheckAdminKey(key string) error { return apikeys.CheckAdminKey(key) }

// Operator is someone with access to the data folder, acting from the given source.
func Operator(source string) Caller { return access.Operator(source) }

// WithClient names the browser for the sessions that are started with this context, and for the audit log.
func WithClient(ctx context.Context, client Client) context.Context {
	return auth.WithClient(ctx, client)
}

// ProgressOf returns a delivery's state, but for a pending one Untried or Retrying.
func ProgressOf(d Delivery) State { return history.ProgressOf(d) }

func Errorf(kind Kind, format string, args ...any) *Error {
	return storage.Errorf(kind, format, args...)
}

// InvalidField returns the Error for one bad field.
func InvalidField(field, format string, args ...any) error {
	return storage.InvalidField(field, format, args...)
}

// MissingField returns the Error for one absent field.
func MissingField(field string) error { return storage.MissingField(field) }

// JoinProblems returns one Error with the bad fields of all, or nil if all are nil.
func JoinProblems(errs ...error) error { return storage.JoinProblems(errs...) }

// Explain returns what the caller may be told about any error.
func Explain(err error) *Error { return storage.Explain(err) }

func Is(err error, kind Kind) bool { return storage.Is(err, kind) }

// NeedsMasterKey reports whether the database is already bound to a master key.
func NeedsMasterKey(ctx context.Context, db *database.DB) (bool, error) {
	return storage.NeedsMasterKey(ctx, db)
}

// CheckMasterKey returns ErrWrongMasterKey unless the key opens the database or the database is new.
func CheckMasterKey(ctx context.Context, db *database.DB, master secretbox.Key) error {
	return storage.CheckMasterKey(ctx, db, master)
}

// Interruptible marks the context of a request, whose reads must stop when it ends.
func Interruptible(ctx context.Context) context.Context { return storage.Interruptible(ctx) }

// TimeOf converts a time. The zero time becomes 0.
func TimeOf(t time.Time) Time { return storage.TimeOf(t) }

// Given returns a Nullable that is set to a value.
func Given[T any](value T) Nullable[T] { return storage.Given(value) }

// InboxID returns the inbox that a URL names.
func InboxID(url string) (string, bool) { return webhooks.InboxID(url) }

// DefaultWebhook holds the values of the fields that are not given on creation.
func DefaultWebhook() Webhook { return webhooks.DefaultWebhook() }

// StatusLine names a status, such as "HTTP 404 Not Found".
func StatusLine(status int) string { return webhooks.StatusLine(status) }

// Rejects reports whether an error is about the input, so that trying again later would not help.
func Rejects(err error) bool { return storage.Rejects(err) }
