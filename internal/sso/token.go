package sso

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
)

// exchange sends the client secret as Basic authentication and in the form, until one works. The oauth2 package can do that
// too, but reports only the second error, which is often just that the first try used up the code.
func (p *Provider) exchange(ctx context.Context, d *discovery, a Attempt, code string) (*oauth2.Token, error) {
	var reasons []string
	first := d.secretInForm.Load()
	for _, inForm := range []bool{first, !first} {
		config, method := d.oauth, "client_secret_basic"
		config.Endpoint.AuthStyle = oauth2.AuthStyleInHeader
		if inForm {
			method = "client_secret_post"
			config.Endpoint.AuthStyle = oauth2.AuthStyleInParams
		}
		token, err := config.Exchange(ctx, code, oauth2.VerifierOption(a.Verifier))
		if err == nil {
			d.secretInForm.Store(inForm)
			return token, nil
		}
		reasons = append(reasons, fmt.Sprintf("with %s: %s", method, p.Redact(exchangeFailure(err), code, a.Verifier)))
		if _, ok := errors.AsType[*url.Error](err); ok {
			return nil, fmt.Errorf("%w %s", ErrUnreachable, strings.Join(reasons, "; "))
		}
	}
	return nil, fmt.Errorf("the provider refused the code %s", strings.Join(reasons, "; "))
}

// exchangeFailure quotes the body only if it is no OAuth error, such as a gateway's page.
func exchangeFailure(err error) string {
	rejection, ok := errors.AsType[*oauth2.RetrieveError](err)
	switch {
	case !ok:
		return err.Error()
	case rejection.ErrorCode == "" && rejection.Response.StatusCode >= http.StatusMultipleChoices:
		return fmt.Sprintf("HTTP %d %s", rejection.Response.StatusCode, rejection.Body)
	}
	return fmt.Sprintf("HTTP %d %s %s", rejection.Response.StatusCode, rejection.ErrorCode, rejection.ErrorDescription)
}

// verifyIDToken returns the claims of an ID token that was issued for this attempt.
func (p *Provider) verifyIDToken(ctx context.Context, d *discovery, a Attempt, token *oauth2.Token) (claims, error) {
	raw, _ := token.Extra("id_token").(string)
	if raw == "" {
		return nil, errors.New("the provider has sent no ID token; allow this client the scope openid")
	}
	const dotsInJWE = 4
	if strings.Count(raw, ".") == dotsInJWE {
		return nil, errors.New("the ID token is encrypted; remove this client's encryption key at the provider")
	}
	idToken, err := d.verifier.Verify(ctx, raw)
	if err != nil {
		reason := p.Redact(err.Error(), raw)
		if strings.Contains(reason, `algorithm "HS`) {
			reason += "; have the provider sign with a key pair, such as " + oidc.RS256
		}
		return nil, fmt.Errorf("the ID token is not valid: %s", reason)
	}
	var c claims
	if err := idToken.Claims(&c); err != nil {
		return nil, err
	}
	switch party := c.get("azp").Str; {
	case idToken.Nonce != a.Nonce:
		return nil, errors.New("the ID token has another sign-in's nonce")
	case party != "" && party != p.config.ClientID:
		return nil, errors.New("the ID token was issued to another client")
	case c.subject() == "":
		return nil, errors.New("the ID token has no subject")
	}
	return c, nil
}

const maxUserInfo = 1 << 20

// userInfo replaces the oidc package's version, which fails on "email_verified": null and drops the WWW-Authenticate header
// with the reason for a rejection. The error is not redacted.
func (p *Provider) userInfo(ctx context.Context, d *discovery, token *oauth2.Token) (claims, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, d.UserInfoURL, nil)
	if err != nil {
		return nil, err
	}
	token.SetAuthHeader(request)
	response, err := p.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxUserInfo))
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("HTTP %d %s %s", response.StatusCode, response.Header.Get("WWW-Authenticate"), body)
	}
	if mediaType, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type")); mediaType == "application/jwt" {
		body, err = oidc.NewRemoteKeySet(ctx, d.KeysURL).VerifySignature(ctx, string(body))
		if err != nil {
			return nil, err
		}
	}
	var c claims
	err = json.Unmarshal(body, &c)
	return c, err
}
