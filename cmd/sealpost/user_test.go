package main

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestUserCommandsListTheKeysThatStillWork(t *testing.T) {
	t.Parallel()
	const email = "ada@example.com"
	s := Start(t)
	s.API.Account("acme")
	admin := s.User(email, models.RoleAdmin)
	reset := []string{"user", "reset", "--email", email, "--password-stdin"}
	Lacks(t, RunOn(t, s.Config.Storage, reset...).Want(t, 0, "have ended").Output, "API keys")

	key := admin.SignIn(email).Submit("/keys?account=acme", "name", "deploy").Revealed()
	EnableSecondFactor(t, admin)
	for _, command := range [][]string{reset, {"user", "remove-second-factor", "--email", email}} {
		Lacks(t, RunOn(t, s.Config.Storage, command...).Want(t, 0, "have ended", "still work", "deploy (account, acme Ltd)").Output, key)
	}
}

func TestPasswordOnStandardInputCanBeTyped(t *testing.T) {
	t.Parallel()
	const email = "ada@example.com"
	s := Start(t)
	s.User(email, models.RoleAdmin)
	reset := func(input string) Outcome {
		args := slices.Concat([]string{"user", "reset", "--email", email, "--password-stdin"}, Flags(s.Config.Storage))
		return Command{Args: args, Stdin: strings.NewReader(input)}.Run(t)
	}
	Lacks(t, reset(Password+"\r\n  \r\n").Want(t, 0).Output, "warning")
	for input, cause := range map[string]string{
		Password + "\nusername: ada\n": "more than one line", Password + "\xe4\n": "UTF-8", "\x1b[32m" + Password + "\x1b[0m\n": "control character",
	} {
		Lacks(t, reset(input).Want(t, 1, "--password-stdin", cause).Output, Password)
	}
	NewVisitor(t, s.URL).SignIn(email)

	quoted := `"` + Password + `" ` // as echo in cmd.exe writes it
	Lacks(t, reset(quoted+"\r\n").Want(t, 0, "count as part of it").Output, Password)
	NewVisitor(t, s.URL).Submit("/login", "email", email, "password", quoted).Want(200, "Sign out")
}

func TestUserCommandsWorkWhileServing(t *testing.T) {
	t.Parallel()
	storage := NewStorage(t)
	p := Serve(t, storage)
	add := []string{"user", "add", "--email", "Owner@Example.com", "--role", "owner", "--account", "acme", "--password-stdin"}
	RunOn(t, storage, add...).Want(t, 1, `no account "acme"`)
	p.API.Account("acme")
	RunOn(t, storage, add...).Want(t, 0)
	owner := NewVisitor(t, p.URL).SignIn("owner@example.com")

	output := RunOn(t, storage, "user", "reset", "--email", "owner@example.com", "--public-url", p.URL).Want(t, 0).Output
	NewVisitor(t, p.URL).Submit(regexp.MustCompile(`http\S+`).FindString(output), "password", "something else").Want(200, "Overview")
	owner.Do("GET", "/overview", "").Want(303)
	RunOn(t, storage, "user", "reset", "--email", "owner@example.com", "--password-stdin").Want(t, 0)
	owner.SignIn("owner@example.com")
	RunOn(t, storage, "user", "reset", "--email", "nobody@example.com").Want(t, 1, "no user")
	Run(t, "version").Want(t, 0, "sealpost ")
}

func TestWithoutPasswordsTheCommandLineIsTheWayBackIn(t *testing.T) {
	t.Parallel()
	storage, provider := NewStorage(t), NewProvider(t)
	RunOn(t, storage, "user", "add", "--email", "root@example.com", "--role", "admin", "--password-stdin").Want(t, 0)
	p := Serve(t, storage)
	earlier := NewVisitor(t, p.URL).SignIn("root@example.com")
	EnableSecondFactor(t, earlier)
	p.Stop()

	p = Serve(t, storage, append(provider.Flags(), "--no-passwords", "--oidc-trust-addresses")...)
	Visitor{API: NewVisitor(t, p.URL).With("Cookie", earlier.Cookies())}.Open("/accounts").Want(200, "Use single sign-on").Lacks("Password")
	v := NewVisitor(t, p.URL)
	v.Submit("/login", "email", "root@example.com", "password", Password).Want(403, "Passwords are turned off")
	v.Submit("/forgot", "email", "root@example.com").Want(403)
	reset := RunOn(t, storage, "user", "reset", "--email", "root@example.com").Want(t, 0).Output
	v.Submit(Matching(t, reset, `/password/\w+`), "password", Password).Want(403)
	v.Open(Matching(t, reset, `/password/\w+`)).Want(403, "Passwords are turned off")
	v.Open("/forgot").Want(200, "Use single sign-on")

	// A sign-in may come back to another node.
	callback, back := provider.Approve(v, "ada", "groups", `["admins"]`), v
	if OnPostgres() {
		back = Visitor{API: NewVisitor(t, Serve(t, storage, provider.Flags()...).URL).With("Cookie", v.Cookies())}
	}
	back.Open(callback).Want(200, "Signed in as admin")
	back.Submit("/admin/users", "email", "sam@example.com", "role", "support").Want(200, "sam@example.com")
	v.Open(provider.Approve(v, "sam", "email_verified", "")).Want(200, "Signed in as support")

	// The earlier session does not come back with the passwords.
	p.Stop()
	p = Serve(t, storage, provider.Flags()...)
	Visitor{API: NewVisitor(t, p.URL).With("Cookie", earlier.Cookies())}.Open("/accounts").Want(200, "Forgot your password")

	provider.Close()
	v = NewVisitor(t, p.URL)
	link := func() string {
		return Matching(t, RunOn(t, storage, "user", "sign-in", "--email", " Root@example.com").Want(t, 0).Output, `/portal/\w+`)
	}
	v.Open(link()).Want(200, "Sign in as root@example.com")
	v.Submit(link()).Want(200, "Enter your code")
	RunOn(t, storage, "user", "remove-second-factor", "--email", "root@example.com").Want(t, 0)
	v.Submit(link()).Want(200, "root@example.com", "Signed in as admin")
	RunOn(t, storage, "user", "sign-in", "--email", "nobody@example.com").Want(t, 1, "there is no user")
}
