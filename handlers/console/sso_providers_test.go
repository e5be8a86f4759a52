package console_test

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

// fixedResponse returns an endpoint that always says the same. Each header is a name and its value.
func fixedResponse(status int, body string, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for i := 0; i < len(headers); i += 2 {
			w.Header().Set(headers[i], headers[i+1])
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

// inSequence gives each request to the next endpoint, and all further ones to the last.
func inSequence(endpoints ...http.HandlerFunc) http.HandlerFunc {
	var calls atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) {
		endpoints[min(int(calls.Add(1)), len(endpoints))-1](w, r)
	}
}

// The rows that name a provider follow its documentation or its users' bug reports. None was captured from the live service.
func TestProvidersAsTheyRespond(t *testing.T) {
	t.Parallel()
	const (
		admins      = `["admins"]`
		asAda       = "Signed in as admin"
		unverified  = "ada@example.com (unverified, "
		notAccepted = "answer was not accepted"
		noGroups    = "has not said which groups"
		oddSecret   = "c2Vj+cmV0/MQ~=="
		longSecret  = "a-client-secret-of-thirty-two-bytes-or-more"
		zitadel     = "urn:zitadel:iam:org:project:roles"
		bothScopes  = `"scopes_supported":["openid","email","profile","groups"],`
		scopes      = `"scopes_supported":["openid","email","profile"],`
	)
	member := []string{"groups", admins}
	noEmail := func(more ...string) []string { return append([]string{"email", "", "email_verified", ""}, more...) }
	replace := func(path string, endpoint http.HandlerFunc) Quirks {
		return Quirks{Replace: map[string]http.HandlerFunc{path: endpoint}}
	}
	adfsRefusal := fixedResponse(401, "", "WWW-Authenticate", `Bearer error="invalid_token", error_description="MSIS9921: Received invalid UserInfo request."`)
	adfs := Quirks{NeedsFormPost: true, Discovery: `"microsoft_multi_refresh_token":true,"access_token_issuer":"http://fs.invalid/adfs/services/trust",`, UserInfo: adfsRefusal}
	entra := Quirks{Discovery: scopes, ScopeOf: map[string]string{"preferred_username": "profile"}, UserInfo: fixedResponse(200, `{"sub":"ada","name":"Ada"}`)}
	overage := []string{"email_verified", "", "_claim_names", `{"groups":"src1"}`, "_claim_sources", `{"src1":{"endpoint":"https://graph.invalid/getMemberObjects"}}`}

	for name, c := range map[string]struct {
		Quirks
		flags server.OIDC
		// claims are the changes to ada's ID token. A user, sam@example.com, has been invited as support.
		claims []string
		// atDiscovery means that the sign-in fails before the browser leaves.
		atDiscovery bool
		// status is 200 by default, and then page is asAda by default.
		status          int
		page, user, log string
	}{
		"AD FS: UserInfo answers 401": {Quirks: Quirks{UserInfo: adfsRefusal},
			claims: []string{"email_verified", "", "groups", admins}, user: unverified, log: "MSIS9921"},
		"AD FS: an invitation, with trusted addresses": {Quirks: adfs, flags: server.OIDC{OIDCTrustAddresses: true},
			claims: noEmail("upn", `"sam@example.com"`), page: "Signed in as support", user: "sam@example.com"},
		"AD FS: upn, and one group as a string": {Quirks: adfs, flags: server.OIDC{OIDCGroupsClaim: "group"},
			claims: noEmail("upn", `"Ada@example.com"`, "unique_name", `"CORP\\ada"`, "group", `"admins"`), user: unverified},
		"AD FS: only unique_name": {Quirks: adfs, flags: server.OIDC{OIDCTrustAddresses: true},
			claims: noEmail("unique_name", `"CORP\\ada"`, "groups", admins), user: `corp\ada (unverified, `},
		"AD FS: no claim for someone in no group": {Quirks: adfs,
			claims: noEmail("upn", `"ada@example.com"`), status: 403, page: "no group that has access", log: "upn"},

		"Entra: only preferred_username": {Quirks: entra,
			claims: noEmail("preferred_username", `"ada@example.com"`, "groups", admins), user: unverified},
		"Entra: an invitation, with trusted addresses": {Quirks: entra, flags: server.OIDC{OIDCTrustAddresses: true},
			claims: noEmail("preferred_username", `"Sam@example.com"`), page: "Signed in as support", user: "sam@example.com"},
		"Entra: an invitation, without trusted addresses": {Quirks: entra,
			claims: noEmail("preferred_username", `"sam@example.com"`), status: 403, page: "has not verified"},
		"Entra: xms_edov in place of email_verified": {Quirks: entra,
			claims: noEmail("email", `"sam@example.com"`, "xms_edov", "true"), page: "Signed in as support", user: "sam@example.com"},
		"Entra: xms_edov as a digit": {Quirks: entra,
			claims: noEmail("email", `"sam@example.com"`, "xms_edov", `"1"`), page: "Signed in as support", user: "sam@example.com"},
		"Entra: over 200 groups": {Quirks: entra, claims: overage, status: 403, page: noGroups, log: "group overage"},
		"Entra: hasgroups":       {Quirks: entra, claims: noEmail("hasgroups", "true"), status: 403, page: noGroups, log: "group overage"},
		"Entra: app roles beside over 200 groups": {Quirks: entra, flags: server.OIDC{OIDCGroupsClaim: "roles"},
			claims: append([]string{"roles", admins}, overage...), user: unverified},
		"Entra: the issuer of all tenants": {Quirks: Quirks{IssuerPath: "/{tenantid}/v2.0"}, atDiscovery: true, status: 401, log: "your tenant's id"},
		"Entra: a refusal that spends the code": {Quirks: replace("/token", inSequence(
			fixedResponse(400, `{"error":"invalid_request","error_description":"AADSTS50146: no signing key"}`),
			fixedResponse(400, `{"error":"invalid_grant","error_description":"AADSTS54005: already redeemed"}`))),
			status: 401, page: notAccepted, log: "AADSTS50146"},

		"Google: no groups": {Quirks: Quirks{UserInfo: fixedResponse(200, `{"sub":"ada"}`)},
			claims: []string{"email", `"sam@example.com"`, "email_verified", `"true"`}, page: "Signed in as support", user: "sam@example.com"},
		"Google: the Workspace domain as the group": {flags: server.OIDC{OIDCGroupsClaim: "hd", OIDCAdminGroup: "example.com"},
			claims: []string{"hd", `"example.com"`}},

		"Okta: a thin ID token": {Quirks: Quirks{UserInfo: fixedResponse(200, `{"sub":"ada","email":"ada@example.com","email_verified":true,"groups":["admins"]}`)},
			claims: []string{"email_verified", ""}},
		"Okta: the scope groups": {Quirks: Quirks{Discovery: `"scopes_supported":["openid","groups"],`, ScopeOf: map[string]string{"groups": "groups"}}, claims: member},

		"Auth0: a slash after the issuer, and a URL as the claim": {Quirks: Quirks{IssuerPath: "/"}, flags: server.OIDC{OIDCGroupsClaim: "https://example.com/roles"},
			claims: []string{`https://example\.com/roles`, admins}},

		"Keycloak: a group's path":    {flags: server.OIDC{OIDCAdminGroup: "/admins"}, claims: []string{"groups", `["/admins"]`}},
		"Keycloak: a subgroup's path": {claims: []string{"groups", `["/guests/admins"]`}, status: 403, page: "no group that has access", log: "/guests/admins"},
		"Keycloak: the scope groups is listed, but not for this client": {claims: member, log: "Invalid scopes",
			Quirks: Quirks{Discovery: bothScopes, RefusedScope: "groups"}},
		"Keycloak: the scope profile is listed, but not for this client": {claims: member, log: "Invalid scopes",
			Quirks: Quirks{Discovery: bothScopes, RefusedScope: "profile", ScopeOf: map[string]string{"groups": "groups"}}},
		"Keycloak: the roles of a realm": {flags: server.OIDC{OIDCGroupsClaim: "realm_access.roles"}, claims: []string{"realm_access", `{"roles":["admins"]}`}},

		"Authentik: never verified, and groups with the scope profile": {Quirks: Quirks{IssuerPath: "/", Discovery: scopes, ScopeOf: map[string]string{"groups": "profile"}},
			claims: []string{"email_verified", "false", "groups", admins}, user: unverified},
		"Authentik: email_verified is null": {Quirks: Quirks{UserInfo: fixedResponse(200, `{"sub":"ada","email":"ada@example.com","email_verified":null,"groups":["admins"]}`)},
			claims: []string{"email_verified", "null"}, user: unverified},
		"Authentik: no signing key": {Quirks: Quirks{Secret: longSecret, HMACKey: longSecret}, claims: member,
			status: 401, page: notAccepted, log: "sign with a key pair"},
		"Authentik: an encryption key": {Quirks: replace("/token", fixedResponse(200, `{"access_token":"the-access-token","id_token":"a.b.c.d.e"}`)),
			status: 401, page: notAccepted, log: "is encrypted"},

		"Zitadel: all in UserInfo, with roles as an object": {flags: server.OIDC{OIDCGroupsClaim: zitadel}, claims: noEmail("aud", `["sealpost","223"]`, "azp", `"sealpost"`),
			Quirks: Quirks{UserInfo: fixedResponse(200, `{"sub":"ada","email":"ada@example.com","email_verified":true,"`+zitadel+`":{"admins":{"201":"example.com"}}}`)}},

		"an escaped secret in Basic": {Quirks: Quirks{Secret: oddSecret}, claims: member},
		"the secret in the form":     {Quirks: Quirks{ClientAuth: "form"}, claims: member},
		"only the form, and one try": {claims: member,
			Quirks: Quirks{ClientAuth: "form", SpendsCode: true, Discovery: `"token_endpoint_auth_methods_supported":["client_secret_post"],`}},
		"a clock that is ahead": {claims: []string{"groups", admins, "nbf", fmt.Sprint(time.Now().Add(4 * time.Minute).Unix())}},

		"another issuer": {Quirks: Quirks{IssuerPath: "/other"}, atDiscovery: true, status: 401, log: "calls itself"},
		"discovery refuses": {Quirks: replace(DiscoveryPath, fixedResponse(400, `{"error":"invalid_tenant"}`)),
			atDiscovery: true, status: 503, log: "invalid_tenant"},
		"the keys are refused": {Quirks: replace("/keys", fixedResponse(403, "blocked by policy")), claims: member, status: 401, page: notAccepted, log: "blocked by policy"},
		"a gateway refuses the code": {Quirks: replace("/token", fixedResponse(403, "<h1>Blocked\nby policy</h1>")),
			status: 401, page: notAccepted, log: "Blocked by policy"},
		"a refusal that repeats the secret": {Quirks: replace("/token", fixedResponse(200, `{"error":"invalid_client","error_description":"the-client-secret has expired"}`)),
			status: 401, page: notAccepted, log: "has expired"},
		"no ID token": {Quirks: replace("/token", fixedResponse(200, `{"access_token":"the-access-token"}`)), status: 401, page: notAccepted, log: "no ID token"},
		"a refusal without end": {Quirks: replace("/token", fixedResponse(502, "upstream "+strings.Repeat("x", 1000)+"the-tail")),
			status: 401, page: notAccepted, log: "HTTP 502 upstream"},
		"UserInfo refuses, and has the groups": {Quirks: Quirks{UserInfo: fixedResponse(403, `{"error":"the-access-token lacks a scope"}`)},
			status: 403, page: noGroups, log: "lacks a scope"},
		"UserInfo of someone else": {Quirks: Quirks{UserInfo: fixedResponse(200, `{"sub":"eve","groups":["admins"]}`)}, status: 401, page: notAccepted, log: "another user"},
		"UserInfo of nobody":       {Quirks: Quirks{UserInfo: fixedResponse(200, `{"groups":["admins"]}`)}, status: 401, page: notAccepted, log: "another user"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			provider := c.Start(t)
			s := Start(t, provider.Use, func(config *server.Config) {
				config.OIDCGroupsClaim = c.flags.OIDCGroupsClaim
				config.OIDCAdminGroup = cmp.Or(c.flags.OIDCAdminGroup, config.OIDCAdminGroup)
				config.OIDCTrustAddresses = c.flags.OIDCTrustAddresses
			})
			invite(t, s, "sam@example.com", models.RoleSupport)
			v, path := NewVisitor(t, s.URL), "/login/sso"
			if !c.atDiscovery {
				path = provider.Approve(v, "ada", c.claims...)
			}
			if page := v.Open(path); c.status != 0 {
				page.Want(c.status, c.page)
				wantSignedOut(t, v)
			} else {
				want := cmp.Or(c.user, "ada@example.com")
				page.Want(200, cmp.Or(c.page, asAda), want)
				if !strings.Contains(want, "unverified") {
					page.Lacks("(unverified")
				}
			}
			Contains(t, s.Log.String(), c.log)
			Lacks(t, s.Log.String(), cmp.Or(c.Secret, "the-client-secret"), "the-access-token", "the-tail")
		})
	}
}

func TestASlashInTheIssuerFlagChangesNoIdentity(t *testing.T) {
	t.Parallel()
	provider := NewProvider(t)
	s := Start(t, provider.Use, func(c *server.Config) { c.OIDCIssuer += "/" })
	v := NewVisitor(t, s.URL)
	v.Open(provider.Approve(v, "ada", "groups", `["admins"]`)).Want(200, "Signed in as admin")
	if users := s.Count("SELECT count(*) FROM users WHERE sso_issuer = ?", provider.URL); users != 1 {
		t.Errorf("%d users have the provider's own spelling of the issuer", users)
	}
}

func TestARejectedScopeIsNotRetriedForever(t *testing.T) {
	t.Parallel()
	provider := NewProvider(t)
	v := NewVisitor(t, Start(t, provider.Use).URL)
	v.Open("/login/sso/callback?error=invalid_scope&"+Matching(t, provider.Approve(v, "ada"), `state=\w+`)).Want(401, "invalid_scope")
}

func TestUserInfoMayBeSigned(t *testing.T) {
	t.Parallel()
	var signer atomic.Pointer[Provider]
	provider := Quirks{UserInfo: func(w http.ResponseWriter, r *http.Request) {
		fixedResponse(200, signer.Load().Sign(`{"sub":"ada","groups":["admins"]}`), "Content-Type", "application/jwt; charset=utf-8")(w, r)
	}}.Start(t)
	v := NewVisitor(t, Start(t, provider.Use).URL)
	signer.Store(NewProvider(t))
	v.Open(provider.Approve(v, "ada")).Want(403, "has not said which groups")
	signer.Store(provider)
	v.Open(provider.Approve(v, "ada")).Want(200, "Signed in as admin")
}
