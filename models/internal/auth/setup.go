package auth

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
)

const setupLinkTTL = 24 * time.Hour

// SetupInput is the first admin and the first account.
type SetupInput struct {
	Email, Password         string
	AccountKey, AccountName string
	// PlatformName and NoCertificates go into the Settings, unless they are zero.
	PlatformName   string
	NoCertificates bool
}

func (in SetupInput) settings() (settings.SettingsInput, error) {
	var p storage.Problems
	var change settings.SettingsInput
	if name := p.Line("platform_name", in.PlatformName, settings.MaxName); name != "" {
		change.Name = storage.Given(name)
	}
	if in.NoCertificates {
		change.Certificates = storage.Given(false)
	}
	return change, p.Err()
}

// SetupLink returns a link that creates the first admin. It returns false once there is one.
func (s *Store) SetupLink(ctx context.Context) (link access.Link, needed bool, err error) {
	err = s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		found, err := hasAdmin(tx.Conn)
		needed = !found
		if err != nil || found {
			return err
		}
		link, err = issueLink(tx, access.Maker{}, token{Purpose: ForSetup}, setupLinkTTL)
		return err
	})
	return link, needed, err
}

func checkNoAdmin(c storage.Conn) error {
	found, err := hasAdmin(c)
	if found {
		return storage.Errorf(storage.NotFound, "this installation already has an admin; sign in instead")
	}
	return err
}

// Setup uses a set-up link and returns a session of the new admin, with the account's key.
func (s *Store) Setup(ctx context.Context, link string, in SetupInput) (session, account string, err error) {
	if s.core.Config.NoPasswords {
		return "", "", errNoPasswords
	}
	account = cmp.Or(strings.TrimSpace(in.AccountKey), "default")
	hash, err := hashPassword(in.Password)
	branding, settingsErr := in.settings()
	err = storage.JoinProblems(settingsErr, s.CheckEmail(in.Email), err, accounts.NewStore(s.core).CheckAccount(account, accounts.AccountInput{Name: in.AccountName}))
	if err != nil {
		return "", "", err
	}
	caller := access.Operator("set-up link")
	err = s.redeem(ctx, ForSetup, link, func(tx *storage.Tx, _ token) error {
		if err := checkNoAdmin(tx.Conn); err != nil {
			return err
		}
		if err := settings.PrepareUpdate(caller, branding)(tx); err != nil {
			return err
		}
		if _, err := accounts.Put(tx, caller, account, accounts.AccountInput{Name: in.AccountName}); err != nil {
			return err
		}
		user, err := addUser(tx, caller, UserInput{Email: in.Email, Role: access.RoleAdmin, Accounts: []string{account}}, hash)
		if err != nil {
			return err
		}
		if err := tx.Exec("DELETE FROM tokens WHERE purpose = ?", ForSetup); err != nil {
			return err
		}
		session, err = startSession(tx, user, ByPassword, clientOf(ctx))
		return err
	})
	return session, account, err
}
