package sso

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"net/http"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
)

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
	if err := json.Unmarshal(body, &c); err != nil {
		return nil, err
	}
	return c, nil
}
