package sso

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
)

const discoveryTTL = time.Hour

// metadata is the part of the discovery document that is read here.
type metadata struct {
	Issuer      string   `json:"issuer"`
	KeysURL     string   `json:"jwks_uri"`
	UserInfoURL string   `json:"userinfo_endpoint"`
	Scopes      []string `json:"scopes_supported"`
	AuthMethods []string `json:"token_endpoint_auth_methods_supported"`

	AccessTokenIssuer string `json:"access_token_issuer"`
	MultiRefreshToken bool   `json:"microsoft_multi_refresh_token"`
}

// isADFS detects AD FS by two fields that no other provider publishes together.
func (m metadata) isADFS() bool { return m.AccessTokenIssuer != "" && m.MultiRefreshToken }

// hasUserInfo is false for AD FS, whose UserInfo returns 401 or only the subject. There, a token without groups means that
// the user has none.
func (m metadata) hasUserInfo() bool { return m.UserInfoURL != "" && !m.isADFS() }

// optionalScopes are those that the provider lists and the operator has not named, the most needed first.
// Okta sends groups only for the scope groups. Authentik's groups and Entra's user name need profile.
func (m metadata) optionalScopes(config Config) []string {
	wanted := []string{"profile"}
	if config.GroupsClaim != "" {
		wanted = []string{"groups", "profile"}
	}
	return slices.DeleteFunc(wanted, func(scope string) bool {
		return !slices.Contains(m.Scopes, scope) || slices.Contains(config.Scopes, scope)
	})
}

type discovery struct {
	metadata
	verifier *oidc.IDTokenVerifier
	oauth    oauth2.Config
	// secretInForm says which kind of client authentication to try first.
	secretInForm atomic.Bool
	at           time.Time
}

func (p *Provider) discover(ctx context.Context) (*discovery, error) {
	if d := p.found.Load(); d != nil && time.Since(d.at) < discoveryTTL {
		return d, nil
	}
	provider, err := p.fetchDiscovery(oidc.ClientContext(ctx, p.client))
	if err != nil {
		return nil, err
	}
	d := &discovery{
		verifier: provider.Verifier(&oidc.Config{ClientID: p.config.ClientID}),
		oauth: oauth2.Config{
			ClientID:     p.config.ClientID,
			ClientSecret: p.config.ClientSecret,
			Endpoint:     provider.Endpoint(),
			RedirectURL:  p.config.RedirectURL,
		},
		at: time.Now(),
	}
	if err := provider.Claims(&d.metadata); err != nil {
		return nil, fmt.Errorf("read the discovery document: %w", err)
	}
	d.secretInForm.Store(slices.Contains(d.AuthMethods, "client_secret_post") && !slices.Contains(d.AuthMethods, "client_secret_basic"))
	p.found.Store(d)
	return d, nil
}

// fetchDiscovery accepts an issuer that differs from the configured one by a trailing slash, since both have the same document.
func (p *Provider) fetchDiscovery(ctx context.Context) (*oidc.Provider, error) {
	provider, err := oidc.NewProvider(ctx, p.config.Issuer)
	if mismatch, ok := errors.AsType[*oidc.IssuerMismatchError](err); ok {
		issuer := mismatch.Discovered
		if strings.Contains(issuer, "{tenantid}") {
			return nil, errors.New("--oidc-issuer is Entra's for all tenants; put your tenant's id in place of common or organizations")
		}
		if strings.TrimSuffix(issuer, "/") != strings.TrimSuffix(p.config.Issuer, "/") {
			return nil, fmt.Errorf("the provider calls itself %q; set --oidc-issuer to exactly that", p.Redact(issuer))
		}
		provider, err = oidc.NewProvider(ctx, issuer)
	}
	if err != nil {
		return nil, fmt.Errorf("%w at --oidc-issuer %s: %s", ErrUnreachable, p.config.Issuer, p.Redact(err.Error()))
	}
	return provider, nil
}
