package oauth

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/internal/scope"
)

const (
	// unknownLife is how long a token is kept whose provider has not said when it expires.
	unknownLife = time.Hour
	// A token is renewed when a tenth of its life is left, but no earlier than this before its end.
	maxEarlyRenewal = time.Minute
)

// fetch asks for a token. Providers take a client's secret either in a header or in the form, so it
// tries the other way after a refusal that may mean that. x/oauth2 can do so itself, but also after
// a timeout, and it reports only the second error.
func (c *Client) fetch(ctx context.Context, credentials Credentials, delivery outbound.Request, style oauth2.AuthStyle) (token, *outbound.Error) {
	issued, err := c.ask(ctx, credentials, delivery, style)
	if refusesClient(err) {
		style = otherStyle(style)
		second, secondErr := c.ask(ctx, credentials, delivery, style)
		if !refusesClient(secondErr) {
			issued = second
			err = secondErr
		}
	}
	if err == nil && !httpguts.ValidHeaderFieldValue(issued.AccessToken) {
		err = errors.New("unusable token")
	}
	if err != nil {
		return token{}, explain(credentials, err)
	}
	life := unknownLife
	if !issued.Expiry.IsZero() {
		life = time.Until(issued.Expiry)
	}
	renewAt := c.now().Add(life - min(life/10, maxEarlyRenewal))
	return token{value: issued.AccessToken, renewAt: renewAt, style: style}, nil
}

func otherStyle(style oauth2.AuthStyle) oauth2.AuthStyle {
	if style == oauth2.AuthStyleInHeader {
		return oauth2.AuthStyleInParams
	}
	return oauth2.AuthStyleInHeader
}

func refusesClient(err error) bool {
	refusal, ok := errors.AsType[*oauth2.RetrieveError](err)
	if !ok || !slices.Contains([]int{http.StatusBadRequest, http.StatusUnauthorized, http.StatusForbidden}, refusal.Response.StatusCode) {
		return false
	}
	return refusal.ErrorCode != "invalid_scope" && refusal.ErrorCode != "invalid_target"
}

func (c *Client) ask(ctx context.Context, credentials Credentials, delivery outbound.Request, style oauth2.AuthStyle) (*oauth2.Token, error) {
	config := clientcredentials.Config{
		TokenURL:     outbound.EscapeURL(credentials.TokenURL),
		ClientID:     credentials.ClientID,
		ClientSecret: credentials.ClientSecret,
		Scopes:       strings.Fields(credentials.Scope),
		AuthStyle:    style,
	}
	if credentials.Audience != "" {
		config.EndpointParams = url.Values{"audience": {credentials.Audience}}
	}
	client := &http.Client{
		Transport:     guarded{c.outbound, delivery},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return config.Token(context.WithValue(ctx, oauth2.HTTPClient, client))
}

// guarded sends x/oauth2's requests as deliveries are sent: through the address guard and the proxy,
// and within the delivery's timeout.
type guarded struct {
	client   *outbound.Client
	delivery outbound.Request
}

// RoundTrip implements http.RoundTripper.
func (g guarded) RoundTrip(r *http.Request) (*http.Response, error) {
	defer r.Body.Close()
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return nil, err
	}
	request := g.delivery
	request.URL = r.URL.String()
	request.Body = body
	request.Header = r.Header.Clone()
	request.Header.Set("Accept", "application/json")
	request.Header.Set("User-Agent", formats.UserAgent)
	request.Identity.AlsoSystemRoots = true // a receiver with a private CA often has a public provider
	answer, failure := g.client.Post(r.Context(), request)
	if failure != nil {
		return nil, failure
	}
	return &http.Response{StatusCode: answer.Status, Header: answer.Header, Body: io.NopCloser(bytes.NewReader(answer.Body))}, nil
}

// explain repeats nothing of an answer but its error fields, because the rest may hold a token.
func explain(credentials Credentials, err error) *outbound.Error {
	failure := outbound.Error{Message: "its answer has no access token that can be used"}
	if unanswered, ok := errors.AsType[*outbound.Error](err); ok {
		failure = *unanswered
	}
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		status := refusal.Response.StatusCode
		failure.Message = strings.TrimSpace(fmt.Sprintf("it answered HTTP %d %s", status, http.StatusText(status)))
		if reason := strings.Trim(refusal.ErrorCode+": "+refusal.ErrorDescription, ": "); reason != "" {
			failure.Message += " (" + reason + ")"
		}
		if status/100 == 3 {
			failure.Message += ", and redirects are not followed"
		}
	}
	failure.Failure = outbound.Token
	failure.Message = "the token endpoint at " + scope.Host(credentials.TokenURL) + " failed: " + failure.Message
	return &failure
}
