package main

import (
	"path/filepath"
	"slices"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
)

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

func TestWrongSecurityFlagsSayWhatToChange(t *testing.T) {
	t.Parallel()
	own := certtest.Root().Valid("localhost")
	cert, key := WriteFile(t, "cert.pem", own.PEM), WriteFile(t, "key.pem", own.KeyPEM)
	client := []string{"--oidc-client-id", "c", "--oidc-client-secret", "private"}
	const directory = "--acme-directory=https://127.0.0.1:1/dir" // so that no mistake here can reach a real authority
	for want, args := range map[string][]string{
		"needs --oidc-issuer, or nobody":  {"--no-passwords"},
		"need --oidc-issuer":              client,
		"flags need --oidc-issuer":        {"--oidc-trust-addresses"},
		"needs --oidc-client-id":          {"--oidc-issuer", "https://login.invalid"},
		"needs --oidc-client-secret":      {"--oidc-issuer", "https://login.invalid", "--oidc-client-id", "c"},
		"only for loopback":               append([]string{"--oidc-issuer", "http://login.invalid"}, client...),
		"leave out /.well-known/":         append([]string{"--oidc-issuer", "https://login.invalid/.well-known/openid-configuration"}, client...),
		"are the same":                    append([]string{"--oidc-issuer", "https://login.invalid", "--oidc-admin-group", "a", "--oidc-support-group", "a"}, client...),
		"go together":                     {"--tls-cert", cert},
		"--tls-key: open":                 {"--tls-cert", cert, "--tls-key", key + ".missing"},
		"this is a private key":           {"--tls-cert", key, "--tls-key", cert},
		"does not match":                  {"--tls-cert", cert, "--tls-key", WriteFile(t, "other.pem", certtest.Root().KeyPEM)},
		"start it with https://":          {"--tls-cert", cert, "--tls-key", key, "--public-url", "http://localhost"},
		"give either":                     {"--tls-cert", cert, "--tls-key", key, "--acme-domain", "a.invalid", directory},
		"without a scheme":                {"--acme-domain", "https://a.invalid", directory},
		"or a wildcard":                   {"--acme-domain", "*.a.invalid", directory},
		"add its host with --acme-domain": {"--acme-domain", "a.invalid", "--public-url", "https://b.invalid", directory},
		"need --acme-domain":              {directory},
		"--key-rate must be":              {"--key-rate=-1"},
		"write it in days":                {"--audit-retention", "a year"},
		"180d for six months":             {"--audit-retention", "6m"},
	} {
		data := filepath.Join(t.TempDir(), "data")
		run := Run(t, slices.Concat([]string{"serve", "--listen", "127.0.0.1:0", "--data", data}, args)...)
		Contains(t, run.Output, want)
		Lacks(t, run.Output, "secret private")
		if made, _ := filepath.Glob(data); run.Status == 0 || len(made) > 0 {
			t.Errorf("%v: status %d, and it made %v", args, run.Status, made)
		}
	}
}
