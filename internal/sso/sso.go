// Package sso signs people in at an OpenID Connect provider, with the authorization code flow and PKCE.
// The provider is the operator's choice, so requests to it do not pass the address guard.
package sso

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
)

// Config describes the client at the provider.
type Config struct {
	Issuer, ClientID, ClientSecret string
	RedirectURL                    string
	// Scopes are asked for beside openid and email, even if the provider does not list them.
	Scopes []string
	// GroupsClaim is empty if groups are of no interest.
	GroupsClaim string
}

// Provider is safe for concurrent use. It makes no request until someone signs in, so a provider that is down affects
// nothing else.
type Provider struct {
	config Config
	client *http.Client
	found  atomic.Pointer[discovery]
}

const requestTimeout = 10 * time.Second

func New(config Config) *Provider {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.DisableKeepAlives = true // sign-ins are rare, and an idle connection may be dead
	return &Provider{config: config, client: &http.Client{Timeout: requestTimeout, Transport: transport}}
}

func (p *Provider) GroupsClaim() string { return p.config.GroupsClaim }

// ErrUnreachable marks a failure to reach the provider, as opposed to an unacceptable response.
var ErrUnreachable = errors.New("the provider cannot be reached")

// Attempt ties the provider's callback to the browser that started the sign-in. Store it only in that browser.
type Attempt struct {
	State, Nonce, Verifier string
	// OptionalScopes is how many scopes were asked for only because the provider lists them.
	OptionalScopes int
}

// Begin returns where to send the browser.
func (p *Provider) Begin(ctx context.Context) (url string, a Attempt, err error) {
	return p.begin(ctx, math.MaxInt)
}

// Retry is like Begin, but requests one optional scope fewer than an attempt that was rejected with invalid_scope. A
// provider may list scopes that this client is not allowed.
func (p *Provider) Retry(ctx context.Context, rejected Attempt) (url string, a Attempt, err error) {
	return p.begin(ctx, max(rejected.OptionalScopes-1, 0))
}

func (p *Provider) begin(ctx context.Context, maxOptional int) (url string, a Attempt, err error) {
	d, err := p.discover(ctx)
	if err != nil {
		return "", a, err
	}
	optional := d.optionalScopes(p.config)
	optional = optional[:min(len(optional), maxOptional)]
	config := d.oauth
	config.Scopes = slices.Concat([]string{oidc.ScopeOpenID, "email"}, p.config.Scopes, optional)
	a = Attempt{State: rand.Text(), Nonce: rand.Text(), Verifier: oauth2.GenerateVerifier(), OptionalScopes: len(optional)}
	options := []oauth2.AuthCodeOption{oidc.Nonce(a.Nonce), oauth2.S256ChallengeOption(a.Verifier)}
	if d.isADFS() { // it needs this to put the address and the groups into the ID token
		options = append(options, oauth2.SetAuthURLParam("response_mode", "form_post"))
	}
	return config.AuthCodeURL(a.State, options...), a, nil
}

// Finish exchanges the code that the browser has brought back, and checks the ID token. It asks UserInfo
// for the claims that the token lacks, and goes on without them if that fails.
func (p *Provider) Finish(ctx context.Context, a Attempt, code string) (Person, error) {
	ctx = oidc.ClientContext(ctx, p.client)
	d, err := p.discover(ctx)
	if err != nil {
		return Person{}, err
	}
	token, err := p.exchange(ctx, d, a, code)
	if err != nil {
		return Person{}, err
	}
	c, err := p.verifyIDToken(ctx, d, a, token)
	if err != nil {
		return Person{}, err
	}
	subject, groupsClaim := c.subject(), p.config.GroupsClaim
	var warning string
	if c.incomplete(groupsClaim) && d.hasUserInfo() {
		more, err := p.userInfo(ctx, d, token)
		switch {
		case err != nil:
			warning = "UserInfo failed: " + p.Redact(err.Error(), token.AccessToken)
		case more.subject() != subject:
			return Person{}, errors.New("the provider has given the details of another user")
		default:
			c = c.filledFrom(more)
		}
	}
	if c.groupOverage(groupsClaim) {
		warning = "group overage: the provider has left out the groups, because this person is in too many; " +
			"have it send only the groups that are assigned to the application, or use app roles"
	}
	// Using the issuer from the discovery document keeps identities stable, whether or not the flag has a trailing slash.
	person := c.person(d.Issuer, subject, groupsClaim)
	person.Warning = warning
	person.GroupsUnknown = warning != "" && c.lacksGroups(groupsClaim)
	return person, nil
}

const maxReason = 500

// Redact prepares a provider's text for the log: one short line, without the client secret or the given secrets.
func (p *Provider) Redact(text string, secrets ...string) string {
	basic := url.QueryEscape(p.config.ClientID) + ":" + url.QueryEscape(p.config.ClientSecret)
	secrets = append([]string{base64.StdEncoding.EncodeToString([]byte(basic)), p.config.ClientSecret}, secrets...)
	for _, secret := range secrets {
		if secret != "" {
			text = strings.NewReplacer(secret, "[redacted]", url.QueryEscape(secret), "[redacted]").Replace(text)
		}
	}
	text = strings.Join(strings.Fields(strings.ToValidUTF8(text, "?")), " ")
	return fmt.Sprintf("%.*s", maxReason, text)
}
