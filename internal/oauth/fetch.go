package oauth

import (
	"context"
	"encoding/base64"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/internal/scope"
)

const (
	// A token is renewed when a tenth of its life is left, but no earlier than this before its end.
	maxEarlyRenewal = time.Minute
	// rejectionPause keeps a busy webhook from trying a wrong secret for each of its deliveries.
	rejectionPause = 5 * time.Second
	// maxPause bounds what a provider's Retry-After can ask for.
	maxPause = time.Hour
)

// authStyle is a way to send the client secret. A request uses only one, because Okta rejects requests with two.
type authStyle string

const (
	// basicEncoded follows RFC 6749: the id and the secret are URL-encoded first.
	basicEncoded authStyle = "in a Basic header"
	inForm       authStyle = "in the form"
	basicRaw     authStyle = "in a Basic header without URL encoding"
)

func (c Credentials) basic(style authStyle) string {
	pair := c.ClientID + ":" + c.ClientSecret
	if style == basicEncoded {
		pair = url.QueryEscape(c.ClientID) + ":" + url.QueryEscape(c.ClientSecret)
	}
	return base64.StdEncoding.EncodeToString([]byte(pair))
}

// Secrets lists the forms in which the client's secret is sent, so that they can be redacted.
func (c Credentials) Secrets() []string {
	return []string{c.basic(basicEncoded), c.basic(basicRaw), c.ClientSecret}
}

// styles lists the styles that make different requests, starting with the given one.
func (c Credentials) styles(first authStyle) []authStyle {
	others := slices.DeleteFunc([]authStyle{basicEncoded, inForm, basicRaw}, func(style authStyle) bool {
		return style == first || style == basicRaw && c.basic(basicRaw) == c.basic(basicEncoded)
	})
	return append([]authStyle{first}, others...)
}

// grant is the outcome of asking for a token: the token, or a failure.
type grant struct {
	token   string
	failure *outbound.Error
	// ttl is how long the outcome is cached before the provider is asked again.
	ttl time.Duration
	// style is the last one that the provider has accepted, or else the one to try first.
	style authStyle
}

// fetch requests a token, and tries the next authStyle while the provider rejects the client. A failure quotes each
// distinct response, since any of them may have the real reason.
func (c *Client) fetch(ctx context.Context, credentials Credentials, delivery outbound.Request, first authStyle) grant {
	var reasons []string
	var message strings.Builder
	var pause time.Duration
	for _, style := range credentials.styles(first) {
		response, failure := c.outbound.Post(ctx, tokenRequest(credentials, delivery, style))
		if failure != nil {
			return grant{failure: tokenFailure(credentials, *failure), style: first}
		}
		a := parseTokenResponse(response)
		if token := a.token(); token != "" {
			lifetime := a.lifetime(c.now())
			return grant{token: token, ttl: lifetime - min(lifetime/10, maxEarlyRenewal), style: style}
		}
		reason := a.reason()
		if style == first {
			message.WriteString("it answered " + reason)
		} else if !slices.Contains(reasons, reason) {
			message.WriteString("; with the secret " + string(style) + ", " + reason)
		}
		reasons = append(reasons, reason)
		pause = max(pause, min(a.RetryAfter(c.now()), maxPause))
		if a.rejected() {
			pause = max(pause, rejectionPause)
		}
		crashedOnStyle := style != first && a.Status == http.StatusInternalServerError
		if !a.rejectsClient() && !crashedOnStyle {
			break
		}
	}
	return grant{failure: tokenFailure(credentials, outbound.Error{Message: message.String()}), ttl: pause, style: first}
}

// tokenRequest builds a request with the delivery's network settings: its address guard, proxy, TLS identity and timeout.
func tokenRequest(credentials Credentials, delivery outbound.Request, style authStyle) outbound.Request {
	request := delivery
	request.MaySend = nil // other deliveries may be waiting for the token
	request.URL = credentials.TokenURL
	request.Header = http.Header{
		"Accept":       {"application/json"},
		"Content-Type": {"application/x-www-form-urlencoded"},
		"User-Agent":   {formats.UserAgent},
	}
	form := url.Values{"grant_type": {"client_credentials"}}
	for name, value := range map[string]string{"scope": credentials.Scope, "audience": credentials.Audience, "resource": credentials.Resource} {
		if value != "" {
			form.Set(name, value)
		}
	}
	if style == inForm {
		form.Set("client_id", credentials.ClientID)
		form.Set("client_secret", credentials.ClientSecret)
	} else {
		request.Header.Set("Authorization", "Basic "+credentials.basic(style))
	}
	request.Body = []byte(form.Encode())
	request.Identity.AlsoSystemRoots = true // a receiver with a private CA often has a public provider
	return request
}

func tokenFailure(credentials Credentials, failure outbound.Error) *outbound.Error {
	failure.Failure = outbound.Token
	failure.Message = "the token endpoint at " + scope.Host(credentials.TokenURL) + " failed: " + failure.Message
	return &failure
}
