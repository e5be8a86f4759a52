package console_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func idOfKey(page Page, name string) string {
	return page.Find(`name="revoke" value="(\w+)"[^>]*> *<span>` + name + ` <`)
}

func TestRemovingAUserOffersToRevokeTheirKeys(t *testing.T) {
	s, api, _ := setUp(t)
	boss, leaver := s.User("boss@example.com", models.RoleAdmin), s.User(ada, models.RoleAdmin)
	create := func(v Visitor, name string) API {
		return api.As(v.Submit("/keys?account=acme", "name", name).Revealed())
	}
	platform := api.As(leaver.Submit("/admin/keys", "name", "platform", "role", "admin").Revealed())
	platform.Post("/keys", `{"name":"by her key"}`).Want(201)
	create(NewVisitor(t, s.URL).Enter(linkTo(platform)), "by a visit from her key")
	create(NewVisitor(t, s.URL).Enter(leaver.Submit("/accounts/portal-link?account=acme").Revealed()), "by her link")
	opened := create(leaver.Enter(linkTo(api)), "in her browser")
	released := create(leaver, "of a release")
	create(boss, "old, of the boss")
	_, err := s.DB.Write.ExecContext(t.Context(), "UPDATE api_keys SET made_by = '' WHERE name IN ('of a release', 'old, of the boss')")
	Must(t, err)
	create(boss, "new, of the boss")
	create(NewVisitor(t, s.URL).Enter(linkTo(api)), "of a customer")
	leaver.Submit("/keys?account=acme", "name", "lapsed", "expires_in", "1")
	s.Clock.Advance(25 * time.Hour)

	remove := pathOfUser(boss, "ada") + "/delete"
	asked := boss.Open(remove)
	asked.Want(200, "6 API keys").Lacks("of the boss", "of a customer", "lapsed", " checked")
	Matching(t, asked.Words(), "of a release.*platform.*All accounts.*in her browser.*through a portal visit.*by her link.*"+
		"by a visit from her key.*through a portal visit from the key “platform”.*by her key.*through the key “platform”")
	left := boss.Submit(remove, "revoke", idOfKey(asked, "of a release"))
	left.Want(200, "The user was removed", "were revoked", "5 API keys").Lacks("of a release")
	released.Do("GET", "", "").Want(401)
	opened.Get("")
	boss.Open("/admin/keys").Want(200, "Made by "+ada)
	for _, path := range []string{"/admin/users", "/admin/audit"} {
		boss.Open(boss.Open(path).Find(`href="(/admin/users/keys[^"]+)"`)).Want(200, "5 API keys")
	}

	boss.Submit(left.Path).Want(422, "Tick the keys")
	ticked := []string{"revoke", idOfKey(left, "platform"), "revoke", idOfKey(left, "in her browser"), "revoke", idOfKey(asked, "of a release")}
	boss.Submit(left.Path, ticked...).Want(200, "were revoked", "3 API keys")
	platform.Do("GET", "", "").Want(401)
	opened.Do("GET", "", "").Want(401)
	if n := s.Count("SELECT count(*) FROM audit_entries WHERE action = 'key.revoked' AND actor = 'boss@example.com'"); n != 3 {
		t.Errorf("the audit log has %d revocations", n)
	}
}

func TestLosingARoleOrAnAccountOffersToRevokeKeys(t *testing.T) {
	s, api, owner := setUp(t)
	s.API.Account("other")
	boss := s.User("boss@example.com", models.RoleAdmin)
	owner.Submit("/keys", "name", "deploy").Want(200).Lacks("Made by")
	path := pathOfUser(boss, "owner")
	for _, step := range []struct {
		role, accounts string
		lost           bool
	}{
		{"owner", "acme", false}, {"owner", "acme other", false}, {"owner", "other", true}, {"support", "", true},
		{"owner", "acme", true}, {"admin", "acme", false}, {"admin", "", false}, {"support", "", true},
	} {
		visit := owner.Enter(linkTo(api))
		page := boss.Submit(path, "role", step.role, "accounts", step.accounts).Want(200, "were saved")
		if offered := strings.Contains(page.Words(), "1 API key that "+ownerEmail+" made still works"); offered != step.lost {
			t.Errorf("%+v: the key was offered: %t", step, offered)
		}
		if ended := visit.Do("GET", "/overview", "").Status != 200; ended != step.lost {
			t.Errorf("%+v: the visit in their browser ended: %t", step, ended)
		}
	}
	Contains(t, boss.Open("/admin/audit").Words(), "Role: from admin to support")
}

func TestALongListOfAUsersKeysSaysThatItIsCut(t *testing.T) {
	Slow(t)
	s, api, _ := setUp(t)
	admin := s.User(ada, models.RoleAdmin)
	platform := api.As(admin.Submit("/admin/keys", "name", "platform", "role", "admin").Revealed())
	for i := range 202 {
		platform.Post("/keys", fmt.Sprintf(`{"name":"customer %d"}`, i)).Want(201)
	}
	page := admin.Open("/admin/users/keys?email=+Ada@example.com")
	page.Want(200, "203 API keys", "3 more are not listed", idOfKey(page, "platform"))
}

func TestAdminsWhoGiveUpTheirOwnAccessLandOnAPageOfTheirs(t *testing.T) {
	s, _, _ := setUp(t)
	s.API.Account("other")
	s.User("boss@example.com", models.RoleAdmin)
	for name, c := range map[string]struct {
		action string
		form   []string
		want   []string
	}{
		"sam":  {"", []string{"role", "support"}, []string{"Your role is now support", "Signed in as support"}},
		"olga": {"", []string{"role", "owner", "accounts", "other"}, []string{"Your role is now owner", "other Ltd"}},
		"rita": {"/delete", nil, []string{"You have removed yourself", "Forgot your password"}},
	} {
		admin := s.User(name+"@example.com", models.RoleAdmin)
		admin.Submit("/admin/keys", "name", "of "+name)
		unwanted := s.API.As(admin.Submit("/admin/keys", "name", "unwanted").Revealed())
		path := pathOfUser(admin, name) + c.action + "?account=acme"
		page := admin.Open(path)
		page.Want(200, "This is you", "2 API keys")
		admin.Submit(path, append(c.form, "revoke", idOfKey(page, "unwanted"))...).Want(200, c.want...).
			Want(200, "were revoked", "The API keys that you made (1) still work")
		unwanted.Do("GET", "/api/v1/accounts", "").Want(401)
	}
}

func TestAnEndedInvitationIsShownAndCanBeRenewed(t *testing.T) {
	s, _, signOn := setUpSSO(t)
	boss, leaver := s.User("boss@example.com", models.RoleAdmin), s.User(ada, models.RoleAdmin)
	invite := func(name string) string {
		return leaver.Submit("/admin/users", "email", name+"@example.com", "role", "admin").Revealed()
	}
	old := invite("carl")
	invite("dora")
	invite("erin")
	NewVisitor(t, s.URL).Submit(invite("fred"), "password", Password).Want(200)
	boss.Open("/admin/users").Lacks("invitation ended")
	boss.Submit(pathOfUser(boss, "ada")+"/delete").Want(200, "invitation ended")
	NewVisitor(t, s.URL).SignIn("fred@example.com").Get("/admin/users")

	NewVisitor(t, s.URL).Open(old).Want(404, "ask an admin for a new one")
	carl := pathOfUser(boss, "carl")
	boss.Open(carl).Want(200, "A new invitation link renews it")
	renewed := boss.Submit(carl + "/link").Lacks("has ended").Revealed()
	NewVisitor(t, s.URL).Open(old).Want(404)
	NewVisitor(t, s.URL).Submit(renewed, "password", Password).Want(200, "Signed in as admin")

	// A group still gets them in, and the role of the invitation does not wait behind it.
	_, page := signOn("dora", "groups", `["support"]`)
	page.Want(200, "Signed in as support")
	_, page = signOn("dora")
	page.Want(403)

	s.Restart(func() { s.Config.NoPasswords = true })
	_, page = signOn("erin")
	page.Want(403, "invitation has ended")
	boss, _ = signOn("boss")
	erin := pathOfUser(boss, "erin")
	boss.Open(erin).Want(200, "Saving renews it")
	boss.Submit(erin, "role", "support").Want(200)
	_, page = signOn("erin")
	page.Want(200, "Signed in as support")
}

func TestTheAuditLogNamesTheMakerOfAVisit(t *testing.T) {
	s, api, owner := setUp(t)
	link := s.User(ada, models.RoleAdmin).Submit("/accounts/portal-link?account=acme", "visitor", "user 58").Revealed()
	NewVisitor(t, s.URL).Enter(link).Submit("/keys", "name", "first")
	key := NewVisitor(t, s.URL).Enter(linkTo(api)).Submit("/keys", "name", "second").Revealed()
	token := s.API.As(key).Post("/api/v1/auth/app-portal-access/acme", "{}").Text("token")
	s.API.As(token).Post("/api/v1/app/acme/endpoint", `{"url":"`+NewReceiver(t).URL+`"}`).Want(201)
	Matching(t, owner.Open("/audit").Words(), "Portal visitor added the webhook.*from the Svix API, let in by the key “second”.*"+
		"Portal visitor created the key second.*from the portal, let in by the platform's admin key.*"+
		"Portal visitor “user 58” created the key first.*from the portal, let in by "+ada)
}

func TestASessionThatWasRevokedMeanwhileHandsOutNothing(t *testing.T) {
	s, _, _ := setUp(t)
	laptop, ctx := s.User(ada, models.RoleAdmin), t.Context()
	session, err := s.Store.SignIn(ctx, ada, Password, "")
	Must(t, err)
	caller, err := s.Store.CallerOfSession(ctx, session)
	Must(t, err)
	tenant, err := s.Store.Tenant(ctx, caller, "acme")
	Must(t, err)
	laptop.Submit("/profile/sessions/end").Want(200)

	_, portalErr := tenant.PortalLink(ctx)
	_, resetErr := s.Store.PasswordLink(ctx, caller, ownerEmail)
	_, inviteErr := s.Store.InviteUser(ctx, caller, models.UserInput{Email: "new@example.com", Role: models.RoleAdmin})
	for i, err := range []error{portalErr, resetErr, inviteErr} {
		if !models.Is(err, models.Unauthorized) {
			t.Errorf("link %d: %v", i, err)
		}
	}
}

func TestARevokedAdminKeyStaysRevoked(t *testing.T) {
	t.Parallel()
	s := Start(t)
	const another = "another-admin-key-0123456789"
	restartWith := func(key string) {
		s.Restart(func() { s.Config.AdminKey = key })
		s.API.Do("GET", "/api/v1/keys", "").Want(401, "revoked")
	}
	revokeAdminKey(s)
	Lacks(t, s.Log.String(), "--admin-key")
	restartWith(" " + AdminKey + "\n")
	Contains(t, s.Log.String(), "--admin-key has been revoked", "restart with a new value")
	restartWith(another)
	s.API.As(another).Get("/api/v1/keys")
	restartWith(AdminKey) // a node that still has the old flag
	s.API.As(another).Get("/api/v1/keys").Has("data.#", "1")
}

func TestPagesOfTheSignInHaveAWayOn(t *testing.T) {
	s, api, owner := setUp(t, NewMailbox(t, 0).Use)
	visit := NewVisitor(t, s.URL).Enter(linkTo(api))
	visit.Open("/profile").Want(200, "You came through a link", "Back to the start").Lacks(`type="password"`)
	visit.Submit("/profile", "current", "a", "password", Password).Want(403, "has no password").Lacks(`type="password"`)

	enroll(t, s, owner)
	v := NewVisitor(t, s.URL)
	const back = `href="([^"]+)">Back to sign in`
	asked := v.Submit("/login", "email", ownerEmail, "password", Password, "next", "/events")
	v.Open(asked.Find(back)).Want(200, `name="next" value="/events"`, `type="password"`)
	v.Open(v.Open("/forgot").Find(back)).Want(200, `type="password"`)
}
