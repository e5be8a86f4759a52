package servertest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/tidwall/sjson"
	"golang.org/x/oauth2"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
)

// Provider is an OpenID Connect provider on loopback that says whatever a test wants. Unlike a good one, it takes a code twice.
type Provider struct {
	*httptest.Server
	t   testing.TB
	key *ecdsa.PrivateKey
	// grants holds a grant by its code.
	grants sync.Map
}

type grant struct{ challenge, idToken string }

const (
	providerClient = "sealpost"
	providerSecret = "the-client-secret"
)

// NewProvider starts a provider.
func NewProvider(t testing.TB) *Provider {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Must(t, err)
	p := &Provider{t: t, key: key}
	p.Server = httptest.NewServer(p)
	t.Cleanup(p.Close)
	return p
}

// Use is an option for Start. The groups are "admins" and "support".
func (p *Provider) Use(c *server.Config) {
	c.OIDC = server.OIDC{OIDCIssuer: p.URL, OIDCClientID: providerClient, OIDCClientSecret: providerSecret, OIDCAdminGroup: "admins", OIDCSupportGroup: "support"}
}

// Flags is Use for Serve.
func (p *Provider) Flags() []string {
	return []string{"--oidc-issuer", p.URL, "--oidc-client-id", providerClient, "--oidc-client-secret", providerSecret, "--oidc-admin-group", "admins"}
}

func (p *Provider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	switch r.URL.Path {
	case "/keys":
		_ = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: p.key.Public()}}})
	case "/token":
		stored, _ := p.grants.Load(r.PostFormValue("code"))
		g, _ := stored.(grant)
		if _, secret, _ := r.BasicAuth(); secret != providerSecret || oauth2.S256ChallengeFromVerifier(r.PostFormValue("code_verifier")) != g.challenge {
			http.Error(w, `{"error":"invalid_grant"}`, http.StatusBadRequest)
			return
		}
		fmt.Fprintf(w, `{"access_token":"a","token_type":"bearer","id_token":%q}`, g.idToken)
	default:
		fmt.Fprintf(w, `{"issuer":%q,"authorization_endpoint":"%[1]s/authorize","token_endpoint":"%[1]s/token","jwks_uri":"%[1]s/keys",
			"id_token_signing_alg_values_supported":["ES256"]}`, p.URL)
	}
}

// Approve starts a sign-in, and returns the callback that the provider would send the browser to. The ID
// token is right, and has a verified address that is the subject at example.com. Each change is a claim and its JSON.
func (p *Provider) Approve(v Visitor, subject string, changes ...string) (callback string) {
	p.t.Helper()
	to, err := url.Parse(v.Do("GET", "/login/sso", "").Want(http.StatusSeeOther).Header.Get("Location"))
	Must(p.t, err)
	asked := to.Query()
	claims := fmt.Sprintf(`{"iss":%q,"aud":%q,"exp":%d,"nonce":%q,"sub":%q,"email":"%s@example.com","email_verified":true}`,
		p.URL, providerClient, time.Now().Add(time.Hour).Unix(), asked.Get("nonce"), subject, subject)
	for i := 0; i < len(changes); i += 2 {
		claims, err = sjson.SetRaw(claims, changes[i], changes[i+1])
		Must(p.t, err)
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: p.key}, nil)
	Must(p.t, err)
	signed, err := signer.Sign([]byte(claims))
	Must(p.t, err)
	idToken, err := signed.CompactSerialize()
	Must(p.t, err)
	code := rand.Text()
	p.grants.Store(code, grant{challenge: asked.Get("code_challenge"), idToken: idToken})
	return "/login/sso/callback?" + Form("code", code, "state", asked.Get("state"))
}
