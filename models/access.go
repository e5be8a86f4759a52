package models

import (
	"context"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/apikeys"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/auth"
	"github.com/sealpost/sealpost/models/internal/idempotency"
	"github.com/sealpost/sealpost/models/internal/notify"
	"github.com/sealpost/sealpost/models/internal/portal"
	"github.com/sealpost/sealpost/models/internal/settings"
)

// The types of package access, which documents them.
type (
	Account      = accounts.Account
	AccountInput = accounts.AccountInput
	APIKey       = apikeys.APIKey
	KeyInput     = apikeys.KeyInput
	NewKey       = apikeys.NewKey
	GlobalKeys   = apikeys.GlobalKeys
	AuditEntry   = audit.AuditEntry
	Role         = access.Role
	Permission   = access.Permission
	Caller       = access.Caller
	Mail         = notify.Mail
	MailTask     = notify.MailTask
	SetupInput   = auth.SetupInput
	Purpose      = auth.Purpose
	Link         = access.Link
	User         = auth.User
	UserInput    = auth.UserInput

	AlertAddress      = notify.AlertAddress
	AlertAddressInput = notify.AlertAddressInput
	PortalInput       = portal.PortalInput
	Settings          = settings.Settings
	SettingsInput     = settings.SettingsInput
	Theme             = portal.Theme
	TokenInput        = portal.TokenInput
	Answer            = idempotency.Answer
	Submission        = idempotency.Submission
	Visit             = portal.Visit

	Client    = auth.Client
	Enrolment = auth.Enrolment
	Identity  = auth.Identity
	Method    = auth.Method
	Session   = auth.Session
)

// The constants of package access, which documents them.
const (
	MaxChoices    = accounts.MaxChoices
	RoleAdmin     = access.RoleAdmin
	RoleSupport   = access.RoleSupport
	RoleOwner     = access.RoleOwner
	RolePublisher = access.RolePublisher
	RoleAccount   = access.RoleAccount
	Read          = access.Read
	Manage        = access.Manage
	Publish       = access.Publish
	ReadAll       = access.ReadAll
	Administer    = access.Administer
	SessionLife   = auth.SessionLife
	ForSetup      = auth.ForSetup
	ForPassword   = auth.ForPassword
	ForPortal     = auth.ForPortal

	DefaultAccent     = settings.DefaultAccent
	DefaultName       = settings.DefaultName
	MaxAlertAddresses = notify.MaxAlertAddresses
	SystemTheme       = portal.SystemTheme
	LightTheme        = portal.LightTheme
	DarkTheme         = portal.DarkTheme
	TokenPrefix       = portal.TokenPrefix
	ReplayLife        = idempotency.ReplayLife
	VisitMemory       = portal.VisitMemory

	ByPassword  = auth.ByPassword
	BySSO       = auth.BySSO
	ByLink      = auth.ByLink
	KeyUseDelay = apikeys.KeyUseDelay
	SSOPatience = auth.SSOPatience
)

// CheckAdminKey says why a text cannot be given as --admin-key.
func CheckAdminKey(key string) error {
	return apikeys.CheckAdminKey(key)
}

// Operator is someone with access to the data folder, acting from the given source.
func Operator(source string) Caller {
	return access.Operator(source)
}

// WithClient names the browser for the sessions that are started with this context, and for the audit log.
func WithClient(ctx context.Context, client Client) context.Context {
	return auth.WithClient(ctx, client)
}
