package webhooks

import (
	"bytes"
	"encoding/json"
	"strings"

	"github.com/sealpost/sealpost/internal/oauth"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// OAuth2 is what can be read back of a webhook's client credentials.
type OAuth2 struct {
	TokenURL string   `json:"token_url"`
	ClientID string   `json:"client_id"`
	Scopes   []string `json:"scopes,omitempty"`
	Audience string   `json:"audience,omitempty"`
	Resource string   `json:"resource,omitempty" doc:"The API that the token is for, as AD FS and Entra's v1 endpoint want it named"`
}

// OAuth2Input replaces a webhook's client credentials.
type OAuth2Input struct {
	OAuth2
	ClientSecret string `json:"client_secret,omitempty" doc:"Write-only. When absent it is kept, if token_url stays the same"`
}

// UnmarshalJSON rejects unknown members, which a Nullable would ignore.
func (in *OAuth2Input) UnmarshalJSON(raw []byte) error {
	type fields OAuth2Input
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.DisallowUnknownFields()
	return decoder.Decode((*fields)(in))
}

const (
	maxClientID     = 512
	maxClientSecret = 4096
	maxScope        = 2048
)

// OAuth2 returns nil for a webhook that sends no token.
func (w Webhook) OAuth2() *OAuth2 {
	c := w.secrets.OAuth2
	if c.TokenURL == "" {
		return nil
	}
	return &OAuth2{TokenURL: c.TokenURL, ClientID: c.ClientID, Scopes: strings.Fields(c.Scope), Audience: c.Audience, Resource: c.Resource}
}

// CredentialsOf returns the webhook's client credentials, for a request to its token endpoint.
func CredentialsOf(w Webhook) oauth.Credentials { return w.secrets.OAuth2 }

// applyOAuth2 must run after the format and the custom headers are applied, because either may set Authorization.
func applyOAuth2(p *storage.Problems, old Webhook, w *Webhook, given storage.Nullable[OAuth2Input]) {
	if given.Value != nil {
		w.secrets.OAuth2 = checkCredentials(p, *given.Value, w.secrets.OAuth2)
	} else if given.Set {
		w.secrets.OAuth2 = oauth.Credentials{}
	}
	switch {
	case w.OAuth2() == nil:
	case w.HasHeader(authorization):
		p.Addf("headers", "%s is set by OAuth 2; remove one of the two", authorization)
	case (old.OAuth2() == nil || old.Format != w.Format) && w.Wire().Reserves(authorization):
		p.Addf("oauth2.token_url", "the %s format sets %s itself, so it cannot be used with OAuth 2", w.Wire().Title, authorization)
	}
}

func checkCredentials(p *storage.Problems, in OAuth2Input, old oauth.Credentials) oauth.Credentials {
	c := oauth.Credentials{
		TokenURL:     checkURL(p, "oauth2.token_url", in.TokenURL),
		ClientID:     p.Line("oauth2.client_id", in.ClientID, maxClientID),
		ClientSecret: p.Line("oauth2.client_secret", in.ClientSecret, maxClientSecret),
		Scope:        p.Line("oauth2.scopes", strings.Join(strings.Fields(strings.Join(in.Scopes, " ")), " "), maxScope),
		Audience:     p.Line("oauth2.audience", in.Audience, MaxURL),
		Resource:     p.Line("oauth2.resource", in.Resource, MaxURL),
	}
	if c.ClientID == "" {
		p.Missing("oauth2.client_id")
	}
	switch {
	case c.ClientSecret != "", c.TokenURL == "" && old.TokenURL != "":
	case old.TokenURL == "":
		p.Missing("oauth2.client_secret")
	case old.TokenURL != c.TokenURL: // or a secret that cannot be read back could be sent to anyone
		p.Addf("oauth2.client_secret", "enter the secret again, because the token URL has changed")
	default:
		c.ClientSecret = old.ClientSecret
	}
	return c
}
