package console_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

type signOn func(subject string, changes ...string) (Visitor, Page)

func setUpSSO(t *testing.T) (*Server, *Provider, signOn) {
	t.Helper()
	provider := NewProvider(t)
	s, _, _ := setUp(t, provider.Use)
	return s, provider, func(subject string, changes ...string) (Visitor, Page) {
		t.Helper()
		v := NewVisitor(t, s.URL)
		return v, v.Open(provider.Approve(v, subject, changes...))
	}
}

func TestGroupsGiveTheRoleAtEachSignOn(t *testing.T) {
	s, _, signOn := setUpSSO(t)
	first, page := signOn("ada", "groups", `["support","admins"]`)
	page.Want(200, "Signed in as admin")
	first.Open("/admin/users").Want(200, "Admin by group")
	visit := NewVisitor(t, s.URL).Enter(first.Submit("/accounts/portal-link?account=acme").Revealed())
	first.Open("/profile").Want(200, "By single sign-on").Lacks("Current password")
	_, err := s.Store.PasswordLink(t.Context(), models.Operator("test"), "ada@example.com")
	Contains(t, fmt.Sprint(err), "signs in by single sign-on")

	// The subject is the identity, whatever the address has become.
	_, page = signOn("ada", "groups", `"support"`, "email", `"`+ownerEmail+`"`)
	page.Want(200, "Signed in as support", "ada@example.com")
	first.Open("/admin/users").Want(403)
	visit.Open("/keys").Lacks("Create a key")
	_, page = signOn("ada", "groups", `["Admins","others"]`)
	page.Want(403, "no group that has access")
	Contains(t, s.Log.String(), "groups_claim", "Admins", "admin_group")
	wantSignedOut(t, first)

	last, _ := signOn("ada", "groups", `["admins"]`)
	last.Open("/admin/audit").Want(200, "By single sign-on, from 127.0.0.1", "Role: none", "could not sign in")
	s.Clock.Advance(13 * time.Hour)
	wantSignedOut(t, last)
	admin := s.User("admin@example.com", models.RoleAdmin)
	admin.Submit(admin.Open("/admin/users?q=admin").Find(`/admin/users/usr_\w+`)+"/delete").Want(409, "last admin")
}

func TestAnyoneElseMustBeAUserWithAVerifiedAddress(t *testing.T) {
	s, _, signOn := setUpSSO(t)
	address := `" ` + strings.ToUpper(ownerEmail) + `"`
	for want, changes := range map[string][]string{
		"no group that has access":        {},
		"has not verified":                {"email", address, "email_verified", "false"},
		"has not given an e-mail address": {"email", "null", "groups", `["admins"]`},
	} {
		v, page := signOn("eve", changes...)
		page.Want(403, want)
		wantSignedOut(t, v)
	}
	if users := s.Count("SELECT count(*) FROM users WHERE sso_subject <> ''"); users != 0 {
		t.Errorf("%d users were linked", users)
	}
	s.User("admin@example.com", models.RoleAdmin).Open("/admin/audit").Want(200, "Someone (unverified, ")
	// A group gets them in, but not as the user whose address they claim.
	_, page := signOn("mallory", "email", address, "email_verified", "null", "groups", `["support"]`)
	page.Want(200, "Signed in as support", ownerEmail+" (unverified, ")
	owner, page := signOn("olga", "email", address, "email_verified", `"true"`)
	page.Want(200, "Signed in as owner")
	_, page = signOn("eve", "email", address)
	page.Want(403, "another identity")

	// A group's role does not pass to the password, and the second factor is asked for here too.
	_, page = signOn("olga", "groups", `["admins"]`)
	page.Want(200, "Signed in as admin")
	NewVisitor(t, s.URL).SignIn(ownerEmail).Open("/admin/users").Want(403)
	p := enroll(t, s, owner)
	v, page := signOn("olga")
	page.Want(200, "Enter your code")
	v.Submit("/login/code", "code", p.next()).Want(200, "Signed in as owner")

	// Her own role goes with her last account, but not her group's, nor her second factor.
	signOn("olga", "groups", `["admins"]`)
	s.API.In("acme").Do("DELETE", "", "").Want(204)
	_, page = signOn("olga", "groups", `["admins"]`)
	page.Want(200, "Enter your code")
}

func TestBadIDTokensAreRejected(t *testing.T) {
	s, _, signOn := setUpSSO(t)
	for logged, changes := range map[string][]string{
		"expected audience":              {"aud", `"another-client"`},
		"issued to another client":       {"aud", `["sealpost","another-client"]`, "azp", `"another-client"`},
		"token is expired":               {"exp", fmt.Sprint(time.Now().Add(-time.Minute).Unix())},
		"issued by a different provider": {"iss", `"https://other.example.com"`},
		"another sign-in's nonce":        {"nonce", `"other"`},
		"has no subject":                 {"sub", `""`},
	} {
		v, page := signOn("ada", append(changes, "groups", `["admins"]`)...)
		page.Want(401, "answer was not accepted")
		wantSignedOut(t, v)
		Contains(t, s.Log.String(), logged)
	}
}

func TestACallbackWorksOnceAndOnlyInItsBrowser(t *testing.T) {
	s, provider, _ := setUpSSO(t)
	v := NewVisitor(t, s.URL)
	approve := func(v Visitor) string { return provider.Approve(v, "ada", "groups", `["admins"]`) }
	callback, otherTab := approve(v), approve(v)
	NewVisitor(t, s.URL).Open(callback).Want(401, "began in another browser")
	stolenCode := Matching(t, callback, `code=\w+`)
	thief := NewVisitor(t, s.URL)
	own := approve(thief)
	thief.Open(strings.Replace(own, Matching(t, own, `code=\w+`), stolenCode, 1)).Want(401, "not accepted") // PKCE

	copied := Visitor{API: NewVisitor(t, s.URL).With("Cookie", v.Cookies())}
	v.Open(callback).Want(200, "Signed in as admin")
	v.Open(callback).Want(401, "has been used")
	copied.Open(callback).Want(401, "has been used already")
	wantSignedOut(t, copied)

	v.Open("/login/sso/callback?error=access_denied&error_description=%3Cb%3Eno&"+Matching(t, approve(v), `state=\w+`)).Want(401, "access_denied <b>no")
	Contains(t, s.Log.String(), "access_denied")
	v.Open("/login/sso/callback?error=server_error&error_description=stateless").Want(401).Lacks("stateless")
	Contains(t, s.Log.String(), "server_error stateless")
	v.Open("/login/sso/callback").Want(401)
	s.Clock.Advance(16 * time.Minute)
	v.Open(otherTab).Want(401, "has expired")
}

func TestAProviderThatIsDownStopsNothingElse(t *testing.T) {
	provider := NewProvider(t)
	provider.Close()
	s, api, _ := setUp(t, provider.Use)
	NewVisitor(t, s.URL).Open("/login/sso").Want(503, "cannot be reached", "Password")
	api.Webhook(NewReceiver(t).URL)
	api.Await(api.Delivery(api.Publish("a", "{}")), "state", "succeeded")
}

func TestTheSetUpLinkEndsWithTheFirstAdminByGroup(t *testing.T) {
	s, _, signOn := setUpSSO(t)
	link, _, err := s.Store.SetupLink(t.Context())
	Must(t, err)
	path := Matching(t, link.URL, `/setup/\w+`)
	NewVisitor(t, s.URL).Open(path).Want(200, "Create admin")
	signOn("ada", "groups", `["admins"]`)
	NewVisitor(t, s.URL).Open(path).Want(404, "already has an admin")
}
