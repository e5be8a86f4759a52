package console_test

import (
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/migrations"
	"github.com/sealpost/sealpost/models"
)

// What a credential allows after a loss of access.
const (
	works     = 'W'
	readsOnly = 'r'
	gone      = '.'
)

// revocations are the ways in which Ada, an admin, or her key can lose access. want has a letter for each of
// the credentials below, in their order and groups.
var revocations = []struct {
	name, want string
	// byGroup makes her an admin by her group, and otherwise the owner of another account.
	byGroup bool
	apply   func(*accessFixture)
}{
	{name: "nothing", want: "WWWW WWWW WWW WWW WWW WWWW", apply: func(*accessFixture) {}},
	{name: "removed", want: ".... .... ... ... WWW WWWW", apply: func(s *accessFixture) { s.post(s.boss, s.adaPath+"/delete") }},
	{name: "demoted to support", want: "rrrW .... rrr ... WWW WWWW", apply: func(s *accessFixture) { s.post(s.boss, s.adaPath, "role", "support") }},
	{name: "demoted to the account's owner", want: "WWWW .... WWW ... WWW WWWW", apply: func(s *accessFixture) { s.makeOwner("acme") }},
	{name: "the account taken away", want: "...W .... ... ... WWW WWWW", apply: func(s *accessFixture) { s.makeOwner("acme"); s.makeOwner("other") }},
	{name: "the group lost", want: "...W .... ... ... WWW WWWW", byGroup: true, apply: func(s *accessFixture) { s.signOn("ada", `[]`) }},
	{name: "a lesser group", want: "rr.W .... ... ... WWW WWWW", byGroup: true, apply: func(s *accessFixture) { s.signOn("ada", `["support"]`) }},
	{name: "demoted, then promoted again", want: "WWWW .... rrr ... WWW WWWW", apply: func(s *accessFixture) {
		s.post(s.boss, s.adaPath, "role", "support")
		s.post(s.boss, s.adaPath, "role", "admin")
	}},
	{name: "the account taken away, then given back", want: "WWWW .... ... ... WWW WWWW", apply: func(s *accessFixture) { s.makeOwner("other"); s.makeOwner("acme") }},
	{name: "the group lost, then given back", want: "WW.W .... ... ... WWW WWWW", byGroup: true, apply: func(s *accessFixture) {
		s.signOn("ada", `[]`)
		s.signOn("ada", `["admins"]`)
	}},
	{name: "a second factor required", want: "...W .... ... WWW WWW WWWW", apply: func(s *accessFixture) {
		s.post(s.laptop, "/profile/second-factor/remove", "code", s.code())
		s.post(s.boss, "/admin/second-factor", "required", "yes")
	}},
	{name: "a new second factor", want: "..WW .... ... ..W WWW WWWW", apply: func(s *accessFixture) {
		s.post(s.laptop, "/profile/second-factor/remove", "code", s.code())
		s.codes = enroll(s.t, s.Server, s.laptop).recovery
	}},
	{name: "the second factor removed by an admin", want: ".... .... ... ... WWW WWWW", apply: func(s *accessFixture) { s.post(s.boss, s.adaPath+"/second-factor") }},
	{name: "a new password", want: ".... .... ... ... WWW WWWW", apply: func(s *accessFixture) {
		s.post(s.laptop, "/profile", "current", Password, "password", "a new password")
	}},
	{name: "a new password from the command line", want: ".... .... ... ... WWW WWWW", apply: func(s *accessFixture) {
		Must(s.t, s.otherNode.Store.SetPassword(s.t.Context(), operator, ada, "a new password"))
	}},
	{name: "all other sessions ended", want: "..WW .... ... ..W WWW WWWW", apply: func(s *accessFixture) { s.post(s.laptop, "/profile/sessions/end") }},
	{name: "one session ended", want: ".WWW .... ..W ..W WWW WWWW", apply: func(s *accessFixture) {
		s.post(s.laptop, "/profile/sessions/end", "session", s.laptop.Open("/profile").Find(`name="session" value="(\w+)"`))
	}},
	{name: "signed out", want: ".WWW WWWW WWW ..W WWW WWWW", apply: func(s *accessFixture) { s.post(s.phone, "/logout") }},
	{name: "signed out, then all others ended", want: "..WW .... ... ..W WWW WWWW", apply: func(s *accessFixture) {
		s.post(s.phone, "/logout")
		s.post(s.laptop, "/profile/sessions/end")
	}},
	{name: "passwords turned off", want: "..W. ...W ..W ... WWW WW.W", apply: func(s *accessFixture) { s.Restart(func() { s.Config.NoPasswords = true }) }},
	{name: "the key revoked", want: "WWWW WWWW WWW WWW ... WWWW", apply: func(s *accessFixture) {
		s.otherNode.API.In("acme").Do("DELETE", "/keys/"+s.key.Text("id"), "").Want(204)
	}},
	{name: "the key expired", want: "WWWW WWWW WWW WWW ... WWWW", apply: func(s *accessFixture) { s.Clock.Advance(shortKeyLife) }},
	{name: "--admin-key revoked, then a restart", want: "WWWW WWWW WWW ... WWW WWW.", apply: func(s *accessFixture) {
		revokeAdminKey(s.otherNode)
		s.Restart(func() {})
	}},
	{name: "the account deleted", want: "...W WWWW ... ... ... W.WW", apply: func(s *accessFixture) { s.otherNode.API.In("acme").Do("DELETE", "", "").Want(204) }},
}

// A probe uses a credential, and returns what it allowed: works, readsOnly or gone.
type probe func() rune

// credentials are made before the loss. Ada makes hers on her phone, and acts against that on her laptop.
var credentials = []struct {
	name string
	// stored is the purpose of its token, or the column that has its hash.
	stored string
	make   func(*accessFixture) probe
}{
	// Her own ways in.
	{"her session", "session", func(s *accessFixture) probe { return s.console(s.copyOf(s.phone)) }},
	{"her sign-in that waits for its code", "code", func(s *accessFixture) probe {
		v := s.startSignIn(s.browser())
		return func() rune {
			v.Submit("/login/code", "code", s.code())
			return s.console(v)()
		}
	}},
	{"her sign-in link", "portal", func(s *accessFixture) probe {
		user, err := s.Store.UserByEmail(s.t.Context(), operator, ada)
		Must(s.t, err)
		link, err := s.Store.SignInLink(s.t.Context(), operator, user)
		Must(s.t, err)
		return func() rune {
			v := s.browser()
			if strings.HasPrefix(v.Submit(link.URL).Path, "/login/code") {
				v.Submit("/login/code", "code", s.code())
			}
			return s.console(v)()
		}
	}},
	{ownResetLink, "password", func(s *accessFixture) probe { return s.passwordLink(s.linkOfOperator(ada)) }},

	// What only an admin may hand out.
	{"a reset link that she made", "password", func(s *accessFixture) probe {
		s.add("bob@example.com")
		return s.passwordLink(s.phone.Submit(pathOfUser(s.phone, "bob") + "/link").Revealed())
	}},
	{"her invitation of an admin", "password", func(s *accessFixture) probe { return s.passwordLink(s.invite("carl")) }},
	{"her invitation, asked for again by e-mail", "password", func(s *accessFixture) probe {
		s.invite("dora")
		return func() rune {
			s.browser().Submit("/forgot", "email", "dora@example.com")
			return worksIf(s.Count("SELECT count(*) FROM audit_entries WHERE action = 'password_link.created' AND target = 'dora@example.com'") > 0)
		}
	}},
	{"her invitation, taken up by single sign-on", "session", func(s *accessFixture) probe {
		s.invite("erin")
		return func() rune { return worksIf(s.signOn("erin", `[]`).Do("GET", "/admin/users", "").Status == 200) }
	}},

	// Her portal links.
	{"her portal link", "visits.link_hash", func(s *accessFixture) probe { return s.portalLink(s.linkOfAda()) }},
	{"a visit from her link", "visits.secret_hash", func(s *accessFixture) probe { return s.console(s.browser().Enter(s.linkOfAda())) }},
	{"a visit from her link, as a release stored it", "visits.secret_hash", func(s *accessFixture) probe {
		visit := s.browser().Enter(s.linkOfAda())
		_, err := s.DB.Write.ExecContext(s.t.Context(), "UPDATE visits SET maker_session = '' WHERE uid = ?", Matching(s.t, visit.Base, `\w+$`))
		Must(s.t, err)
		return s.console(visit)
	}},

	// Visits in her browsers, from links that --admin-key made.
	{"a visit on her phone", "visits.secret_hash", func(s *accessFixture) probe { return s.console(s.copyOf(s.phone.Enter(linkTo(s.acme)))) }},
	{"a visit on her phone from before she signed in", "visits.secret_hash", func(s *accessFixture) probe { return s.console(s.earlyVisit) }},
	{"a visit on her laptop", "visits.secret_hash", func(s *accessFixture) probe { return s.console(s.copyOf(s.laptop.Enter(linkTo(s.acme)))) }},

	// What an account's key hands out. She made the key that made it.
	{"a key's portal link", "visits.link_hash", func(s *accessFixture) probe { return s.portalLink(linkTo(s.acme.As(s.key.Text("key")))) }},
	{"a visit from a key's link", "visits.secret_hash", func(s *accessFixture) probe {
		return s.console(s.browser().Enter(linkTo(s.acme.As(s.key.Text("key")))))
	}},
	{"a key's portal token", "visits.token_hash", func(s *accessFixture) probe {
		token := s.API.As(s.key.Text("key")).Post("/api/v1/auth/app-portal-access/acme", "{}").Want(200).Text("token")
		return s.bearer(token, "/api/v1/app/acme/endpoint")
	}},

	// What has no maker to follow.
	{"her API key", "api_keys.hash", func(s *accessFixture) probe { return s.bearer(s.adminKey, "/api/v1/accounts") }},
	{"an API key from a visit from her link", "api_keys.hash", func(s *accessFixture) probe {
		return s.bearer(s.browser().Enter(s.linkOfAda()).Submit("/keys", "name", "of a visitor").Revealed(), "/api/v1/accounts")
	}},
	{"a reset link from the command line or a release", "password", func(s *accessFixture) probe {
		s.add("frank@example.com")
		return s.passwordLink(s.linkOfOperator("frank@example.com"))
	}},
	{"--admin-key", "api_keys.hash", func(s *accessFixture) probe { return s.bearer(AdminKey, "/api/v1/accounts") }},
}

// notCredentials are the other purposes and hashes, each with the reason why it has no place among the credentials.
var notCredentials = map[string]string{
	"setup":                      "it works only while there is no admin",
	"state":                      "it marks a sign-in as used, and opens nothing",
	"tokens.hash":                "its purposes are listed",
	"users.password_hash":        "it only starts a session",
	"recovery_codes.hash":        "it only finishes a sign-in",
	"alert_addresses.token_hash": "it confirms or removes an address, which belongs to the account",
	"replays.hash":               "it repeats an answer to the request that got it, and a session in that answer is listed",
}

const (
	ada = "ada@example.com"
	// ownResetLink is tried last, because it changes her password.
	ownResetLink = "her own reset link"
	shortKeyLife = 5 * time.Minute
)

var operator = models.Operator("test")

// accessFixture is an installation in which Ada is signed in twice. On PostgreSQL, access is taken away on another node.
type accessFixture struct {
	*Server
	t         *testing.T
	otherNode *Server
	provider  *Provider
	acme      API

	byGroup                         bool
	boss, laptop, phone, earlyVisit Visitor
	adaPath, adminKey               string
	codes                           []string
	key                             Response
}

func newAccessFixture(t *testing.T, byGroup bool) *accessFixture {
	s := &accessFixture{t: t, provider: NewProvider(t), byGroup: byGroup}
	s.Server = Start(t, s.provider.Use, NewMailbox(t, 0).Use)
	s.otherNode = s.Server
	if OnPostgres() {
		s.otherNode = Start(t, func(c *server.Config) { c.Storage = s.Config.Storage })
	}
	s.acme = s.API.Account("acme")
	s.API.Account("other")
	s.boss = s.User("boss@example.com", models.RoleAdmin)
	in := models.UserInput{Email: ada, Role: models.RoleAdmin}
	if byGroup {
		in.Role, in.Accounts = models.RoleOwner, []string{"other"}
	}
	_, err := s.Store.AddUser(t.Context(), operator, in, Password)
	Must(t, err)
	s.adaPath = pathOfUser(s.boss, "ada")
	s.laptop = s.startSignIn(s.browser())
	s.codes = enroll(t, s.Server, s.laptop).recovery

	s.phone = s.browser()
	s.earlyVisit = s.copyOf(s.phone.Enter(linkTo(s.acme)))
	s.startSignIn(s.phone).Submit("/login/code", "code", s.code()).Want(200, "Signed in as admin")
	s.adminKey = s.phone.Submit("/admin/keys", "name", "of Ada", "role", "admin").Revealed()
	expiry := s.Clock.Now().Add(shortKeyLife).Format(time.RFC3339)
	s.key = s.acme.As(s.adminKey).Post("/keys", `{"name":"short","expires_at":"`+expiry+`"}`).Want(201)
	return s
}

func pathOfUser(admin Visitor, name string) string {
	return admin.Open("/admin/users?q=" + name).Find(`/admin/users/usr_\w+`)
}

func revokeAdminKey(s *Server) {
	s.API.Do("DELETE", "/api/v1/keys/"+s.API.Get("/api/v1/keys").Text(`data.#(name=="--admin-key").id`), "").Want(204)
}

func (s *accessFixture) browser() Visitor { return NewVisitor(s.t, s.URL) }

// copyOf keeps a browser's cookies, also those that the server tells it to drop.
func (s *accessFixture) copyOf(v Visitor) Visitor {
	return Visitor{API: v.WithoutCookies().With("Cookie", v.Cookies())}
}

func (s *accessFixture) startSignIn(v Visitor) Visitor {
	if !s.byGroup {
		return v.SignIn(ada)
	}
	v.Open(s.provider.Approve(v, "ada", "groups", `["admins"]`)).Want(200)
	return v
}

func (s *accessFixture) signOn(subject, groups string) Visitor {
	v := s.browser()
	v.Open(s.provider.Approve(v, subject, "groups", groups))
	return v
}

func (s *accessFixture) code() string {
	code := s.codes[0]
	s.codes = s.codes[1:]
	return code
}

// post sends a form that takes access away.
func (s *accessFixture) post(v Visitor, path string, pairs ...string) {
	s.t.Helper()
	v.Base = s.otherNode.URL
	v.Post(path, Form(pairs...)).Want(303)
}

func (s *accessFixture) makeOwner(account string) {
	s.post(s.boss, s.adaPath, "role", "owner", "accounts", account)
}

func (s *accessFixture) add(email string) {
	_, err := s.Store.AddUser(s.t.Context(), operator, models.UserInput{Email: email, Role: models.RoleSupport}, Password)
	Must(s.t, err)
}

func (s *accessFixture) invite(name string) string {
	return s.phone.Submit("/admin/users", "email", name+"@example.com", "role", "admin").Revealed()
}

func (s *accessFixture) linkOfOperator(email string) string {
	link, err := s.Store.PasswordLink(s.t.Context(), operator, email)
	Must(s.t, err)
	return link.URL
}

func (s *accessFixture) linkOfAda() string {
	return s.phone.Submit("/accounts/portal-link?account=acme").Revealed()
}

func worksIf(allowed bool) rune {
	if allowed {
		return works
	}
	return gone
}

// console tries to make a permanent key, and then to read.
func (s *accessFixture) console(v Visitor) probe {
	return func() rune {
		const keys = "SELECT count(*) FROM api_keys"
		before := s.Count(keys)
		v.Post("/keys?account=acme", Form("name", fmt.Sprint("probe ", before)))
		switch {
		case s.Count(keys) > before:
			return works
		case v.Do("GET", "/service-webhooks?account=acme", "").Status == 200:
			return readsOnly
		}
		return gone
	}
}

func (s *accessFixture) portalLink(link string) probe {
	return func() rune {
		v := s.browser()
		v.Submit(link)
		return s.console(v)()
	}
}

func (s *accessFixture) passwordLink(link string) probe {
	return func() rune {
		return worksIf(s.browser().Post(strings.TrimPrefix(link, s.URL), Form("password", "chosen with the link")).Status == 303)
	}
}

func (s *accessFixture) bearer(token, path string) probe {
	return func() rune { return worksIf(s.API.As(token).Do("GET", path, "").Status == 200) }
}

func TestRuleAccessThatIsTakenAwayIsGone(t *testing.T) {
	t.Parallel()
	for n, revocation := range revocations {
		t.Run(revocation.name, func(t *testing.T) {
			if n%4 != 1 {
				Slow(t) // -short tries a sample
			}
			t.Parallel()
			want := []rune(strings.ReplaceAll(revocation.want, " ", ""))
			if len(want) != len(credentials) {
				t.Fatalf("there are %d outcomes for %d credentials", len(want), len(credentials))
			}
			s := newAccessFixture(t, revocation.byGroup)
			var probes []probe
			for _, c := range credentials {
				probes = append(probes, c.make(s))
			}
			revocation.apply(s)
			for i, c := range credentials {
				check := func() {
					if got := probes[i](); got != want[i] {
						t.Errorf("%s: got %c, want %c", c.name, got, want[i])
					}
				}
				if c.name == ownResetLink {
					defer check()
				} else {
					check()
				}
			}
		})
	}
}

// A credential is a token with a purpose, or a hash in a table of its own.
func TestRuleEveryKindOfCredentialIsTriedAgainstEachLoss(t *testing.T) {
	var kinds []string
	purpose := regexp.MustCompile(`Purpose(?: += |\()"([^"]+)"`)
	for _, source := range filesIn(t, os.DirFS("../../models/internal/auth"), "*.go") {
		for _, match := range purpose.FindAllStringSubmatch(source, -1) {
			kinds = append(kinds, match[1])
		}
	}
	tableOrHash := regexp.MustCompile(`TABLE (?:IF NOT EXISTS )?(\w+)|(\w*hash) +(?:\{\{|TEXT)`)
	for _, script := range filesIn(t, migrations.FS, "*.sql") {
		var table string
		for _, match := range tableOrHash.FindAllStringSubmatch(script, -1) {
			if match[1] != "" {
				table = match[1]
			} else {
				kinds = append(kinds, table+"."+match[2])
			}
		}
	}
	var known []string
	for _, c := range credentials {
		known = append(known, c.stored)
	}
	for kind := range notCredentials {
		known = append(known, kind)
	}
	for _, kind := range kinds {
		if !slices.Contains(known, kind) {
			t.Errorf("add %q to credentials, or to notHandedOut with the reason", kind)
		}
	}
	for _, kind := range known {
		if !slices.Contains(kinds, kind) {
			t.Errorf("%q was not found in the source", kind)
		}
	}
}

func filesIn(t *testing.T, folder fs.FS, pattern string) (texts []string) {
	t.Helper()
	names, err := fs.Glob(folder, pattern)
	Must(t, err)
	for _, name := range names {
		text, err := fs.ReadFile(folder, name)
		Must(t, err)
		texts = append(texts, string(text))
	}
	return texts
}
