// Package sso signs people in at an OpenID Connect provider, with the authorization code flow and PKCE.
// The provider is the operator's choice, so requests to it do not pass the address guard.
package sso

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
)

// Config describes the client at the provider.
type Config struct {
	Issuer, ClientID, ClientSecret string
	RedirectURL                    string
	// Scopes are asked for beside openid and email.
	Scopes []string
	// GroupsClaim is empty if groups are of no interest.
	GroupsClaim string
}

// Provider is safe for concurrent use. It asks the provider nothing until someone signs in, so one that
// is down stops nothing else.
type Provider struct {
	config Config
	client *http.Client
	found  atomic.Pointer[discovery]
}

type discovery struct {
	provider *oidc.Provider
	verifier *oidc.IDTokenVerifier
	oauth    oauth2.Config
	at       time.Time
}

const (
	requestTimeout = 10 * time.Second
	discoveryLife  = time.Hour
)

// New returns a provider.
func New(config Config) *Provider {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.DisableKeepAlives = true // sign-ins are rare, and a kept connection may be dead
	return &Provider{config: config, client: &http.Client{Timeout: requestTimeout, Transport: transport}}
}

// GroupsClaim names the claim that is read for a person's groups.
func (p *Provider) GroupsClaim() string { return p.config.GroupsClaim }

// ErrUnreachable marks a failure to find the provider, as opposed to an answer that is not acceptable.
var ErrUnreachable = errors.New("the provider cannot be reached")

func (p *Provider) discover(ctx context.Context) (*discovery, error) {
	if d := p.found.Load(); d != nil && time.Since(d.at) < discoveryLife {
		return d, nil
	}
	provider, err := oidc.NewProvider(ctx, p.config.Issuer)
	if mismatch, ok := errors.AsType[*oidc.IssuerMismatchError](err); ok {
		return nil, fmt.Errorf("the provider calls itself %q; set --oidc-issuer to exactly that", mismatch.Discovered)
	}
	if err != nil {
		return nil, fmt.Errorf("%w at --oidc-issuer %s: %.300w", ErrUnreachable, p.config.Issuer, err)
	}
	var offered struct {
		Scopes []string `json:"scopes_supported"`
	}
	if err := provider.Claims(&offered); err != nil {
		return nil, err
	}
	scopes := append([]string{oidc.ScopeOpenID, "email"}, p.config.Scopes...)
	// Some providers send groups only for this scope, and others refuse it.
	if p.config.GroupsClaim != "" && slices.Contains(offered.Scopes, "groups") && !slices.Contains(scopes, "groups") {
		scopes = append(scopes, "groups")
	}
	d := &discovery{
		provider: provider,
		verifier: provider.Verifier(&oidc.Config{ClientID: p.config.ClientID}),
		oauth: oauth2.Config{
			ClientID:     p.config.ClientID,
			ClientSecret: p.config.ClientSecret,
			Endpoint:     provider.Endpoint(),
			RedirectURL:  p.config.RedirectURL,
			Scopes:       scopes,
		},
		at: time.Now(),
	}
	p.found.Store(d)
	return d, nil
}

// Attempt ties the provider's answer to the browser that was sent there. Only that browser may keep it.
type Attempt struct{ State, Nonce, Verifier string }

// Begin returns where to send the browser.
func (p *Provider) Begin(ctx context.Context) (url string, a Attempt, err error) {
	d, err := p.discover(oidc.ClientContext(ctx, p.client))
	if err != nil {
		return "", a, err
	}
	a = Attempt{State: rand.Text(), Nonce: rand.Text(), Verifier: oauth2.GenerateVerifier()}
	return d.oauth.AuthCodeURL(a.State, oidc.Nonce(a.Nonce), oauth2.S256ChallengeOption(a.Verifier)), a, nil
}

// Finish exchanges the code that the browser has brought back, and checks the ID token.
func (p *Provider) Finish(ctx context.Context, a Attempt, code string) (Person, error) {
	ctx = oidc.ClientContext(ctx, p.client)
	d, err := p.discover(ctx)
	if err != nil {
		return Person{}, err
	}
	token, err := d.oauth.Exchange(ctx, code, oauth2.VerifierOption(a.Verifier))
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok { // its text would repeat the whole answer
		return Person{}, fmt.Errorf("the provider refused the code with HTTP %d: %.100s %.300s", refusal.Response.StatusCode, refusal.ErrorCode, refusal.ErrorDescription)
	}
	if err != nil {
		return Person{}, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	raw, _ := token.Extra("id_token").(string)
	idToken, err := d.verifier.Verify(ctx, raw)
	if err != nil {
		return Person{}, fmt.Errorf("the ID token is not valid: %w", err)
	}
	var claims claims
	if err := idToken.Claims(&claims); err != nil {
		return Person{}, err
	}
	switch party := claims.get("azp").Str; {
	case idToken.Nonce != a.Nonce:
		return Person{}, errors.New("the ID token has another sign-in's nonce")
	case party != "" && party != p.config.ClientID:
		return Person{}, errors.New("the ID token was issued to another client")
	case idToken.Subject == "":
		return Person{}, errors.New("the ID token has no subject")
	}
	if claims.incomplete(p.config.GroupsClaim) && d.provider.UserInfoEndpoint() != "" {
		if claims, err = d.withUserInfo(ctx, claims, token, idToken.Subject); err != nil {
			return Person{}, err
		}
	}
	return claims.person(p.config.Issuer, idToken.Subject, p.config.GroupsClaim), nil
}

// withUserInfo is for providers that keep their ID tokens small.
func (d *discovery) withUserInfo(ctx context.Context, ofToken claims, token *oauth2.Token, subject string) (claims, error) {
	info, err := d.provider.UserInfo(ctx, oauth2.StaticTokenSource(token))
	if err != nil {
		return nil, fmt.Errorf("ask for the user's details: %.300w", err)
	}
	if info.Subject != subject {
		return nil, errors.New("the provider has given the details of another user")
	}
	var more claims
	if err := info.Claims(&more); err != nil {
		return nil, err
	}
	return ofToken.filledFrom(more), nil
}
