package network_test

import (
	"fmt"
	"net/url"
	"runtime"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
)

// startMailingServer starts a server that sends mail to a URL and trusts a root, and returns how to have it send one.
func startMailingServer(t *testing.T, smtp string, root certtest.Cert) (p *Process, invite func(address string)) {
	t.Helper()
	storage := NewStorage(t)
	command := ServeCommand(storage, "--smtp", smtp, "--mail-from", "Sealpost <sealpost@example.com>")
	command.Env = []string{"SSL_CERT_FILE=" + WriteFile(t, "root.pem", root.PEM)}
	p = command.Start(t).Listening()
	RunOn(t, storage, "user", "add", "--email", "admin@example.com", "--role", "admin", "--password-stdin").Want(t, 0)
	admin := NewVisitor(t, p.URL).SignIn("admin@example.com")
	return p, func(address string) { admin.Submit("/admin/users", "email", address, "role", "support").Want(200) }
}

func TestSMTPWithTLSAndAPassword(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux reads SSL_CERT_FILE")
	}
	t.Parallel()
	const password = "p@ss/w#rd é"
	root := certtest.Root()
	trusted, stranger := root.Valid("127.0.0.1").Server(), certtest.Root().Valid("127.0.0.1").Server()
	for name, c := range map[string]struct {
		scheme, query string
		rules         MailRules
		failure       string
	}{
		"STARTTLS, PLAIN":            {"smtp", "?tls=required", MailRules{TLS: trusted, Mechanism: "PLAIN"}, ""},
		"STARTTLS, LOGIN":            {"smtp", "?tls=required", MailRules{TLS: trusted, Mechanism: "LOGIN"}, ""},
		"TLS, PLAIN":                 {"smtps", "", MailRules{TLS: trusted, Implicit: true, Mechanism: "PLAIN"}, ""},
		"no TLS, LOGIN":              {"smtp", "?tls=none", MailRules{Mechanism: "LOGIN"}, ""},
		"loopback that wants TLS":    {"smtp", "", MailRules{TLS: stranger, Mechanism: "PLAIN"}, ""},
		"STARTTLS is not offered":    {"smtp", "?tls=required", MailRules{Mechanism: "PLAIN"}, "does not support STARTTLS"},
		"STARTTLS, unknown issuer":   {"smtp", "?tls=required", MailRules{TLS: stranger, Mechanism: "PLAIN"}, "unknown authority"},
		"TLS, unknown issuer":        {"smtps", "", MailRules{TLS: stranger, Implicit: true, Mechanism: "PLAIN"}, "unknown authority"},
		"the password is not theirs": {"smtp", "?tls=required", MailRules{TLS: trusted, Mechanism: "PLAIN", Password: "another"}, "Authentication failed"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if c.rules.Password == "" {
				c.rules.Password = password
			}
			mailbox := c.rules.Start(t)
			p, invite := startMailingServer(t, fmt.Sprintf("%s://%s@%s%s", c.scheme, url.UserPassword("sealpost", password), mailbox.Addr, c.query), root)
			invite("new@example.com")
			if c.failure == "" {
				Contains(t, mailbox.Exactly(1)[0], "To: new@example.com", "/password/")
			} else {
				p.Await("cause=smtp.*" + c.failure)
				mailbox.Exactly(0)
			}
			Lacks(t, p.Output(), password, url.QueryEscape(password))
		})
	}
}

func TestSMTPThroughABadNetwork(t *testing.T) {
	Slow(t)
	t.Parallel()
	for name, c := range map[string]struct {
		fault    func(*Relay)
		messages int
	}{
		"silent before the message":   {func(r *Relay) { r.ForgetAfter("MAIL FROM") }, 1},
		"silent once it was accepted": {func(r *Relay) { r.ForgetAfter("QUIT") }, 1},
		// Nothing tells this from a message that never arrived, so it goes again, under the same id.
		"the acceptance is lost": {func(r *Relay) { r.ForgetAfter("\r\n.\r\n") }, 2},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			mailbox := NewMailbox(t, 0)
			relay := NewRelay(t, mailbox.Addr)
			p, invite := startMailingServer(t, "smtp://"+relay.Addr, certtest.Root())
			c.fault(relay)
			invite("new@example.com")
			Eventually(t, "the fault", relay.Sprung)
			admin := NewVisitor(t, p.URL).SignIn("admin@example.com")
			Eventually(t, "the job to end", func() bool { return !strings.Contains(admin.Open("/admin/queue").Body, "<code>mail</code>") })
			mailbox.Exactly(c.messages)
			if ids := mailbox.IDs(); ids[0] == "" || ids[0] != ids[len(ids)-1] {
				t.Errorf("the ids are %q", ids)
			}
		})
	}
}
