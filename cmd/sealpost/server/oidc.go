package server

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strings"

	"github.com/sealpost/sealpost/handlers/console"
	"github.com/sealpost/sealpost/internal/sso"
	"github.com/sealpost/sealpost/internal/textenc"
)

// OIDC is single sign-on. The tags make it a set of flags.
type OIDC struct {
	OIDCIssuer         string   `name:"oidc-issuer" placeholder:"URL" help:"An OpenID Connect provider, for single sign-on."`
	OIDCClientID       string   `name:"oidc-client-id" placeholder:"ID" help:"Sealpost's client id there."`
	OIDCClientSecret   string   `name:"oidc-client-secret" placeholder:"SECRET" help:"Its secret. Prefer the environment variable."`
	OIDCAdminGroup     string   `name:"oidc-admin-group" placeholder:"GROUP" help:"The group whose members are admins."`
	OIDCSupportGroup   string   `name:"oidc-support-group" placeholder:"GROUP" help:"The group whose members are support staff."`
	OIDCGroupsClaim    string   `name:"oidc-groups-claim" placeholder:"CLAIM" help:"The claim that lists the groups; groups by default."`
	OIDCScope          []string `name:"oidc-scope" placeholder:"SCOPE" help:"A further scope to ask for. Repeatable."`
	OIDCTrustAddresses bool     `name:"oidc-trust-addresses" help:"The operator vouches for the provider's addresses, so that one may link to an existing user without email_verified."`
	NoPasswords        bool     `help:"Turn off signing in with a password. Needs single sign-on."`
}

func (o OIDC) checkSSO() error {
	issuer := textenc.Trim(o.OIDCIssuer)
	if issuer == "" {
		switch {
		case o.NoPasswords:
			return errors.New("--no-passwords needs --oidc-issuer, or nobody could sign in")
		case o.OIDCTrustAddresses, o.OIDCClientID+o.OIDCClientSecret+o.OIDCAdminGroup+o.OIDCSupportGroup+o.OIDCGroupsClaim+strings.Join(o.OIDCScope, "") != "":
			return errors.New("the other --oidc flags need --oidc-issuer, like https://login.example.com")
		}
		return nil
	}
	u, err := url.Parse(issuer)
	switch {
	case err != nil || u.Host == "" || u.RawQuery+u.Fragment != "" || u.Scheme != "https" && (u.Scheme != "http" || !isLoopback(u.Hostname())):
		return fmt.Errorf("--oidc-issuer is %q; write it like https://login.example.com. Plain http is only for loopback", issuer)
	case strings.Contains(u.Path, "/.well-known/"):
		return fmt.Errorf("--oidc-issuer is %q; leave out /.well-known/ and what follows it", issuer)
	case textenc.Trim(o.OIDCClientID) == "":
		return errors.New("--oidc-issuer needs --oidc-client-id")
	case textenc.Trim(o.OIDCClientSecret) == "":
		return errors.New("--oidc-issuer needs --oidc-client-secret")
	case o.OIDCAdminGroup != "" && textenc.Trim(o.OIDCAdminGroup) == textenc.Trim(o.OIDCSupportGroup):
		return errors.New("--oidc-admin-group and --oidc-support-group are the same, which would make all support staff admins; leave one out")
	}
	return nil
}

func isLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && addr.IsLoopback()
}

// ssoConfig returns nil without an issuer.
func (o OIDC) ssoConfig(publicURL string) *console.SSO {
	config := sso.Config{
		Issuer:       textenc.Trim(o.OIDCIssuer),
		ClientID:     textenc.Trim(o.OIDCClientID),
		ClientSecret: textenc.Trim(o.OIDCClientSecret),
		RedirectURL:  publicURL + console.SSOCallback,
		Scopes:       strings.Fields(strings.Join(o.OIDCScope, " ")),
	}
	if config.Issuer == "" {
		return nil
	}
	s := &console.SSO{AdminGroup: textenc.Trim(o.OIDCAdminGroup), SupportGroup: textenc.Trim(o.OIDCSupportGroup), TrustAddresses: o.OIDCTrustAddresses}
	if s.AdminGroup+s.SupportGroup != "" {
		config.GroupsClaim = cmp.Or(textenc.Trim(o.OIDCGroupsClaim), "groups")
	}
	s.Provider = sso.New(config)
	return s
}
