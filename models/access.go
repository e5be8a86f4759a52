package models

import (
	"context"

	"github.com/sealpost/sealpost/models/internal/access"
)

// The types of package access, which documents them.
type (
	Account      = access.Account
	AccountInput = access.AccountInput
	APIKey       = access.APIKey
	KeyInput     = access.KeyInput
	NewKey       = access.NewKey
	GlobalKeys   = access.GlobalKeys
	AuditEntry   = access.AuditEntry
	Role         = access.Role
	Permission   = access.Permission
	Caller       = access.Caller
	Mail         = access.Mail
	MailTask     = access.MailTask
	SetupInput   = access.SetupInput
	Purpose      = access.Purpose
	Link         = access.Link
	User         = access.User
	UserInput    = access.UserInput

	AlertAddress      = access.AlertAddress
	AlertAddressInput = access.AlertAddressInput
	PortalInput       = access.PortalInput
	Settings          = access.Settings
	SettingsInput     = access.SettingsInput
	Theme             = access.Theme
	TokenInput        = access.TokenInput
	Answer            = access.Answer
	Submission        = access.Submission
	Visit             = access.Visit

	Client    = access.Client
	Enrolment = access.Enrolment
	Identity  = access.Identity
	Method    = access.Method
	Session   = access.Session
)

// The constants of package access, which documents them.
const (
	MaxChoices    = access.MaxChoices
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
	SessionLife   = access.SessionLife
	ForSetup      = access.ForSetup
	ForPassword   = access.ForPassword
	ForPortal     = access.ForPortal

	DefaultAccent     = access.DefaultAccent
	DefaultName       = access.DefaultName
	MaxAlertAddresses = access.MaxAlertAddresses
	SystemTheme       = access.SystemTheme
	LightTheme        = access.LightTheme
	DarkTheme         = access.DarkTheme
	TokenPrefix       = access.TokenPrefix
	ReplayLife        = access.ReplayLife
	VisitMemory       = access.VisitMemory

	ByPassword  = access.ByPassword
	BySSO       = access.BySSO
	ByLink      = access.ByLink
	KeyUseDelay = access.KeyUseDelay
	SSOPatience = access.SSOPatience
)

// CheckAdminKey says why a text cannot be given as --admin-key.
func CheckAdminKey(key string) error {
	return access.CheckAdminKey(key)
}

// Operator is someone with access to the data folder, acting from the given source.
func Operator(source string) Caller {
	return access.Operator(source)
}

// WithClient names the browser for the sessions that are started with this context, and for the audit log.
func WithClient(ctx context.Context, client Client) context.Context {
	return access.WithClient(ctx, client)
}
