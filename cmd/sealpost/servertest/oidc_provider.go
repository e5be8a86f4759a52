package servertest

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/tidwall/sjson"
	"golang.org/x/oauth2"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
)

// Provider is a fake OpenID Connect provider whose claims the test chooses. Unlike a real one, it accepts a code twice.
type Provider struct {
	*httptest.Server
	quirks Quirks
	t      testing.TB
	key    *ecdsa.PrivateKey
	// grants holds a grant by its code.
	grants sync.Map
}

// Quirks make a Provider behave like a particular real one.
type Quirks struct {
	// IssuerPath is appended to the provider's URL to form its issuer.
	IssuerPath string
	// Discovery is further members of the discovery document, each with a comma after it.
	Discovery string
	// Secret is the client secret. ClientAuth is how it must be sent: "basic" by default, or "form".
	Secret, ClientAuth string
	// SpendsCode invalidates a code on its first use, even if that request is rejected.
	SpendsCode bool
	// HMACKey signs with HS256, in place of the published key.
	HMACKey string
	// ScopeOf names the scope without which a claim is left out of the ID token.
	ScopeOf map[string]string
	// NeedsFormPost leaves the extra claims out of the ID token unless response_mode is form_post.
	NeedsFormPost bool
	// RefusedScope is answered with invalid_scope.
	RefusedScope string
	// UserInfo is that endpoint. Without it the provider has none.
	UserInfo http.HandlerFunc
	// Replace overrides the handler for "/keys", "/token" or DiscoveryPath.
	Replace map[string]http.HandlerFunc
}

type grant struct{ challenge, idToken string }

// DiscoveryPath is where a provider describes itself.
const DiscoveryPath = "/.well-known/openid-configuration"

const (
	providerClient = "sealpost"
	accessToken    = "the-access-token"
)

// NewProvider starts a plain provider.
func NewProvider(t testing.TB) *Provider {
	t.Helper()
	return Quirks{}.Start(t)
}

// Start starts a provider.
func (q Quirks) Start(t testing.TB) *Provider {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Must(t, err)
	q.Secret = cmp.Or(q.Secret, "the-client-secret")
	p := &Provider{quirks: q, t: t, key: key}
	p.Server = httptest.NewServer(p)
	t.Cleanup(p.Close)
	return p
}

// Use is an option for Start. The groups are "admins" and "support".
func (p *Provider) Use(c *server.Config) {
	c.OIDC = server.OIDC{OIDCIssuer: p.URL, OIDCClientID: providerClient, OIDCClientSecret: p.quirks.Secret, OIDCAdminGroup: "admins", OIDCSupportGroup: "support"}
}

// Flags is Use for Serve.
func (p *Provider) Flags() []string {
	return []string{"--oidc-issuer", p.URL, "--oidc-client-id", providerClient, "--oidc-client-secret", p.quirks.Secret, "--oidc-admin-group", "admins"}
}

func (p *Provider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	switch path := r.URL.Path; {
	case p.quirks.Replace[path] != nil:
		p.quirks.Replace[path](w, r)
	case path == "/keys":
		_ = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: p.key.Public()}}})
	case path == "/token":
		p.serveToken(w, r)
	case path == "/userinfo" && r.Header.Get("Authorization") == "Bearer "+accessToken:
		p.quirks.UserInfo(w, r)
	case path == DiscoveryPath:
		more := p.quirks.Discovery
		if p.quirks.UserInfo != nil {
			more += fmt.Sprintf(`"userinfo_endpoint":"%s/userinfo",`, p.URL)
		}
		fmt.Fprintf(w, `{%s"issuer":%q,"authorization_endpoint":"%s/authorize","token_endpoint":"%[3]s/token","jwks_uri":"%[3]s/keys",
			"id_token_signing_alg_values_supported":[%q]}`, more, p.URL+p.quirks.IssuerPath, p.URL, p.signingKey().Algorithm)
	default:
		http.NotFound(w, r)
	}
}

func (p *Provider) serveToken(w http.ResponseWriter, r *http.Request) {
	load := p.grants.Load
	if p.quirks.SpendsCode {
		load = p.grants.LoadAndDelete
	}
	stored, _ := load(r.PostFormValue("code"))
	g, _ := stored.(grant)
	switch {
	case p.secretIn(r) != p.quirks.Secret:
		http.Error(w, `{"error":"invalid_client"}`, http.StatusUnauthorized)
	case oauth2.S256ChallengeFromVerifier(r.PostFormValue("code_verifier")) != g.challenge:
		http.Error(w, `{"error":"invalid_grant"}`, http.StatusBadRequest)
	default:
		fmt.Fprintf(w, `{"access_token":%q,"token_type":"bearer","id_token":%q}`, accessToken, g.idToken)
	}
}

func (p *Provider) secretIn(r *http.Request) string {
	if p.quirks.ClientAuth == "form" {
		return r.PostFormValue("client_secret")
	}
	_, secret, _ := r.BasicAuth()
	secret, _ = url.QueryUnescape(secret)
	return secret
}

func (p *Provider) signingKey() jose.SigningKey {
	if p.quirks.HMACKey != "" {
		return jose.SigningKey{Algorithm: jose.HS256, Key: []byte(p.quirks.HMACKey)}
	}
	return jose.SigningKey{Algorithm: jose.ES256, Key: p.key}
}

// Sign returns the claims as a JWT.
func (p *Provider) Sign(claims string) string {
	p.t.Helper()
	signer, err := jose.NewSigner(p.signingKey(), nil)
	Must(p.t, err)
	signed, err := signer.Sign([]byte(claims))
	Must(p.t, err)
	token, err := signed.CompactSerialize()
	Must(p.t, err)
	return token
}

// authorization returns the request with which a path sends the browser to the provider.
func (p *Provider) authorization(v Visitor, path string) url.Values {
	p.t.Helper()
	to, err := url.Parse(v.Do("GET", path, "").Want(http.StatusSeeOther).Header.Get("Location"))
	Must(p.t, err)
	return to.Query()
}

// Approve starts a sign-in, and returns the callback URL that the provider would redirect to. The ID token is valid, with
// the verified address SUBJECT@example.com. changes are pairs of a claim and its JSON value, or "" to remove it.
func (p *Provider) Approve(v Visitor, subject string, changes ...string) (callback string) {
	p.t.Helper()
	asked := p.authorization(v, "/login/sso")
	for slices.Contains(strings.Fields(asked.Get("scope")), p.quirks.RefusedScope) {
		asked = p.authorization(v, "/login/sso/callback?"+Form("error", "invalid_scope", "error_description", "Invalid scopes: "+asked.Get("scope"), "state", asked.Get("state")))
	}
	claims := fmt.Sprintf(`{"iss":%q,"aud":%q,"exp":%d,"nonce":%q,"sub":%q,"email":"%s@example.com","email_verified":true}`,
		p.URL+p.quirks.IssuerPath, providerClient, time.Now().Add(time.Hour).Unix(), asked.Get("nonce"), subject, subject)
	posts := asked.Get("response_mode") == "form_post"
	for change := range slices.Chunk(changes, 2) {
		claim, value := change[0], change[1]
		scope := cmp.Or(p.quirks.ScopeOf[claim], "openid")
		var err error
		if value == "" || p.quirks.NeedsFormPost && !posts || !slices.Contains(strings.Fields(asked.Get("scope")), scope) {
			claims, err = sjson.Delete(claims, claim)
		} else {
			claims, err = sjson.SetRaw(claims, claim, value)
		}
		Must(p.t, err)
	}
	code := rand.Text()
	p.grants.Store(code, grant{challenge: asked.Get("code_challenge"), idToken: p.Sign(claims)})
	answer := Form("code", code, "state", asked.Get("state"))
	if posts { // from another site, and so without cookies
		poster := NewAPI(p.t, v.Base, "").With("Content-Type", "application/x-www-form-urlencoded").With("Sec-Fetch-Site", "cross-site")
		return "/login/sso/" + poster.Post("/login/sso/callback", answer).Want(http.StatusSeeOther).Header.Get("Location")
	}
	return "/login/sso/callback?" + answer
}
