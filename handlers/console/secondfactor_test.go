package console_test

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

// authenticator is a user's authenticator app, and their recovery codes.
type authenticator struct {
	t        *testing.T
	s        *Server
	secret   string
	recovery []string
}

// next waits for a code that has not been used.
func (p authenticator) next() string {
	p.s.Clock.Advance(30 * time.Second)
	code, err := totp.GenerateCode(p.secret, p.s.Clock.Now())
	Must(p.t, err)
	return code
}

func enroll(t *testing.T, s *Server, v Visitor) authenticator {
	t.Helper()
	p := authenticator{t: t, s: s, secret: v.Open("/profile/second-factor").Want(200, "data:image/png;base64,").Find(`name="secret" value="(\w+)"`)}
	p.recovery = strings.Fields(v.Submit("/profile/second-factor", "secret", p.secret, "code", p.next(), "current", Password).Revealed())
	return p
}

// afterPassword returns a visitor who has entered the password, but not yet the code.
func afterPassword(t *testing.T, s *Server) Visitor {
	t.Helper()
	v := NewVisitor(t, s.URL)
	v.Submit("/login", "email", ownerEmail, "password", Password).Want(200, "Enter your code")
	wantSignedOut(t, v)
	return v
}

func TestSecondFactor(t *testing.T) {
	s, _, owner := setUp(t)
	elsewhere := NewVisitor(t, s.URL).SignIn(ownerEmail)
	secret := owner.Open("/profile/second-factor").Find(`name="secret" value="(\w+)"`)
	owner.Submit("/profile/second-factor", "secret", secret, "code", "000000", "current", "wrong").Want(422, secret, "not your current password", "phone's clock")
	p := enroll(t, s, owner)
	if p.secret != secret {
		t.Error("the key changed when its page was loaded again")
	}
	wantSignedOut(t, elsewhere)
	owner.Open("/profile").Want(200, "10 recovery codes").Lacks(p.secret, p.recovery[0])

	v := NewVisitor(t, s.URL)
	asked := v.Submit("/login", "email", ownerEmail, "password", Password, "next", "/events?type=a")
	v.Submit("/profile/second-factor/remove", "code", p.next()).Want(200, "Forgot your password")
	code := p.next()
	Contains(t, v.Submit(asked.Path, "code", " "+code[:3]+" "+code[3:]).Path, "/events?type=a")
	afterPassword(t, s).Submit("/login/code", "code", code).Want(422, "has been used").Lacks("Nothing was saved")

	afterPassword(t, s).Submit("/login/code", "code", strings.ToUpper(strings.ReplaceAll(p.recovery[0], "-", " "))).Want(200, "Overview", "You have 9 left")
	afterPassword(t, s).Submit("/login/code", "code", p.recovery[0]).Want(422, "has been used")
	fresh := strings.Fields(owner.Submit("/profile/second-factor/codes", "code", p.next()).Revealed())
	late := afterPassword(t, s)
	late.Submit("/login/code", "code", p.recovery[1]).Want(422)
	s.Clock.Advance(11 * time.Minute)
	late.Submit("/login/code", "code", p.next()).Want(401, "took too long")

	owner.Submit("/profile/second-factor/remove", "code", "123456").Want(422)
	owner.Submit("/profile/second-factor/remove", "code", fresh[0]).Want(200, "was removed")
	owner.Open("/profile/second-factor").Want(200).Lacks(p.secret)
	NewVisitor(t, s.URL).SignIn(ownerEmail).Get("/overview")
	s.User("admin@example.com", models.RoleAdmin).Open("/admin/audit").
		Want(200, "By password and a recovery code, from 127.0.0.1", "Wrong code, from", "set up a second factor", "removed the second factor")
	Lacks(t, s.Log.String(), p.secret)
}

func TestOneCodeSignsInOnceInARace(t *testing.T) {
	s, _, owner := setUp(t)
	p := enroll(t, s, owner)
	for _, code := range []string{p.next(), p.recovery[0]} {
		var racing sync.WaitGroup
		var winners atomic.Int32
		for _, v := range []Visitor{afterPassword(t, s), afterPassword(t, s), afterPassword(t, s)} {
			racing.Go(func() {
				if v.Post("/login/code", Form("code", code)).Status == 303 {
					winners.Add(1)
				}
			})
		}
		if racing.Wait(); winners.Load() != 1 {
			t.Errorf("%s signed in %d times", code, winners.Load())
		}
	}
}

func TestCodesAreThrottledAndNoLinkGetsPastThem(t *testing.T) {
	s, _, owner := setUp(t, func(c *server.Config) { c.TrustedProxy = []string{"127.0.0.1"} })
	p := enroll(t, s, owner)
	for i := range 5 {
		afterPassword(t, s).With("X-Forwarded-For", fmt.Sprint("192.0.2.", i)).Post("/login/code", Form("code", "12345")).Want(422)
	}
	reset, err := s.Store.PasswordLink(t.Context(), models.Operator("test"), ownerEmail)
	Must(t, err)
	thief := NewVisitor(t, s.URL)
	thief.Submit(reset.URL, "password", Password).Want(200, "Enter your code")
	wantSignedOut(t, thief)
	thief.Submit("/login/code", "code", p.next()).Want(429, "only a recovery code works now")
	afterPassword(t, s).Submit("/login/code", "code", p.recovery[0]).Want(200, "Overview")

	user, err := s.Store.UserByEmail(t.Context(), models.Operator("test"), ownerEmail)
	Must(t, err)
	link, err := s.Store.SignInLink(t.Context(), models.Operator("test"), user)
	Must(t, err)
	thief.Submit(link.URL).Want(200, "Enter your code")

	for range 3 { // to twenty in the day
		s.Clock.Advance(16 * time.Minute)
		v := afterPassword(t, s)
		for range 5 {
			v.Submit("/login/code", "code", "12345").Want(422)
		}
	}
	s.Clock.Advance(16 * time.Minute)
	afterPassword(t, s).Submit("/login/code", "code", p.next()).Want(429, " h and try again")
}

func TestAdminsRequireASecondFactorOfStaff(t *testing.T) {
	s, api, owner := setUp(t)
	admin, support := s.User("admin@example.com", models.RoleAdmin), s.User("support@example.com", models.RoleSupport)
	event := api.Publish("a", `{"s":"private"}`)
	admin.Submit("/admin/second-factor", "required", "yes").Want(200, "Admins and support staff need one here")
	s.API.Get("/api/v1/settings").Has("require_second_factor", "true")
	for _, path := range []string{"/events/" + event, "/search?q=private", "/profile", "/accounts"} {
		support.Open(path).Want(200, "Set up a second factor").Lacks("private", "acme Ltd")
	}
	support.Open("/nowhere").Want(404).Lacks("acme Ltd")
	admin.Submit("/admin/second-factor").Want(200, "Set up a second factor")
	owner.Open("/events/"+event).Want(200, "private")

	enroll(t, s, admin)
	enroll(t, s, support)
	support.Open("/events/"+event).Want(200, "private")
	pathOf := func(q string) string {
		return admin.Open("/admin/users?q="+q).Find(`/admin/users/usr_\w+`) + "/second-factor"
	}
	admin.Submit(pathOf("admin")).Want(409, "with a code")
	admin.Submit(pathOf("support")).Want(200, "was removed")
	wantSignedOut(t, support)
	support.SignIn("support@example.com").Open("/search").Want(200, "Set up a second factor")
}

func TestUsersSeeAndEndTheirSessions(t *testing.T) {
	s, _, laptop := setUp(t)
	signIn := func(agent string) Visitor {
		return Visitor{API: NewVisitor(t, s.URL).With("User-Agent", agent)}.SignIn(ownerEmail)
	}
	tablet := signIn("<b>")
	s.Clock.Advance(time.Minute)
	mobile := signIn("Mozilla/5.0 (Linux; Android 15) AppleWebKit/537.36 Chrome/140.0 Mobile Safari/537.36")
	page := laptop.Open("/profile")
	Lacks(t, page.HTML, "<b>")
	newest := page.Want(200, "Chrome on Android", "By password, from 127.0.0.1", "this one").Find(`name="session" value="(\w+)"`)

	s.User("admin@example.com", models.RoleAdmin).Submit("/profile/sessions/end", "session", newest)
	mobile.Get("/overview")
	laptop.Submit("/profile/sessions/end", "session", newest).Want(200).Lacks("Android")
	wantSignedOut(t, mobile)
	tablet.Get("/overview")
	laptop.Submit("/profile/sessions/end").Want(200, "Your other sessions have ended")
	wantSignedOut(t, tablet)
}

func TestTheAuditLogRecordsSignInsAndHasARetention(t *testing.T) {
	s, _, _ := setUp(t)
	NewVisitor(t, s.URL).Submit("/login", "email", ownerEmail, "password", "guess").Want(401)
	NewVisitor(t, s.URL).Submit("/login", "email", "typed-a-password", "password", "guess").Want(401)
	admin := s.User("admin@example.com", models.RoleAdmin)
	Contains(t, admin.Open("/admin/audit").Lacks("typed-a-password").Words(),
		ownerEmail+" signed in", ownerEmail+" could not sign in", "Someone who is no user could not sign in", "Wrong password, from 127.0.0.1")

	s.Clock.Advance(400 * 24 * time.Hour)
	s.Restart(func() {}) // pruning runs at the start
	Eventually(t, "the old sessions to go", func() bool { return s.Count("SELECT count(*) FROM tokens") == 0 })
	admin.SignIn("admin@example.com").Open("/admin/audit").Want(200, "Wrong password")
	s.Restart(func() { Must(t, s.Config.AuditRetention.UnmarshalText([]byte("365d"))) })
	admin.Open("/admin/audit").Want(200, "Audit entries older than", "--audit-retention", "Wrong password")
	s.Restart(func() { s.Clock.Advance(time.Hour) })
	Eventually(t, "all but the last sign-in to go", func() bool { return s.Count("SELECT count(*) FROM audit_entries") == 1 })
}
