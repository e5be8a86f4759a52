package api_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/models"
)

func issuedIn(lineage string, cert certtest.Cert) string {
	return fmt.Sprintf(`{"kind":"certificate.issued","lineage":%q,"certificate_pem":%q}`, lineage, cert.PEM)
}

func TestLineageIdentifiesACertificate(t *testing.T) {
	s, api, _ := setUp(t)
	root := certtest.Root()
	rsa := api.Post("/reports", issuedIn("shop.example", root.Issue(2*day, 90*day, "shop.example"))).Text("cert_id")
	ecc := api.Post("/reports", issuedIn("shop.example_ecc", root.Issue(3*day, 90*day, "shop.example"))).Has("event_ids.#", "1").Text("cert_id")
	api.Post("/reports", issuedIn(" Shop.Example ", root.Issue(0, 200*day, "api.example", "shop.example"))).Has("cert_id", rsa)
	api.Post("/reports", `{"kind":"certificate.requested","lineage":"shop.example_ecc"}`).Has("cert_id", ecc)
	api.Get("/certificates").Has("data.#.lineage", `["shop.example_ecc","shop.example"]`, "data.1.domains", `["api.example","shop.example"]`)
	s.User("owner@example.com", models.RoleOwner, "acme").Open("/certificates?q=_ECC").Want(200, "shop.example_ecc").Lacks("api.example")

	// cert_id outranks it, and another account's lineages are its own.
	api.Post("/reports", `{"kind":"certificate.created","cert_id":7,"lineage":"other","domains":["shop.example"]}`).Has("cert_id", "7")
	s.API.Account("other").Post("/reports", `{"kind":"certificate.requested","lineage":"shop.example"}`).Want(422, `the lineage \"shop.example\" is new`)
	api.Post("/reports", `{"kind":"certificate.renewal_failed","lineage":"x","domains":["a.com"],"several_certificates":true}`).Want(422, "without cert_id or lineage")

	s.Restart(func() { s.Clock.Advance(91 * day) })
	api.Await("/certificates/"+ecc, "state", "expired")
	api.Get("/certificates/"+rsa).Has("state", "active")
}

func TestNewLineageAdoptsARecordThatHasNone(t *testing.T) {
	t.Parallel()
	s, root := Start(t), certtest.Root()
	stored := root.Issue(10*day, 90*day, "shop.example", "www.example")
	for i, c := range []struct {
		what, lineage string
		cert          certtest.Cert
		adopts        bool
	}{
		{"the same certificate", "any", stored, true},
		{"a renewal", "any", root.Valid("shop.example"), true},
		{"the names in another order", "any", root.Valid("www.example", "shop.example"), true},
		{"a name gained in front", "shop.example-0001", root.Valid("api.example", "shop.example", "www.example"), true},
		{"the first name lost", "shop.example", root.Valid("www.example"), true},
		{"another certificate with one of the names", "api.example", root.Valid("api.example", "shop.example"), false},
		{"an older twin", "shop.example_ecc", root.Issue(20*day, 90*day, "shop.example", "www.example"), false},
	} {
		api := s.API.Account(fmt.Sprint("case", i))
		id := api.Post("/reports", issued(stored.PEM)).Text("cert_id")
		got := api.Post("/reports", issuedIn(c.lineage, c.cert)).Want(202).Text("cert_id")
		if adopted := got == id; adopted != c.adopts {
			t.Errorf("%s: adopted is %t", c.what, adopted)
		}
		api.Get("/certificates/"+got).Has("lineage", c.lineage)
		if twin := api.Post("/reports", issuedIn("twin", root.Issue(0, 90*day, "shop.example"))).Text("cert_id"); twin == got {
			t.Errorf("%s: a second lineage took the record over", c.what)
		}
	}
}

func TestRenewalOverdueForEveryLifetime(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ life, first, second time.Duration }{
		{160 * time.Hour, 40 * time.Hour, 800 * time.Minute},
		{45 * day, 270 * time.Hour, 90 * time.Hour},
		{90 * day, 21 * day, 7 * day},
		{398 * day, 21 * day, 7 * day},
	} {
		t.Run(c.life.String(), func(t *testing.T) {
			s, api, receiver := setUp(t)
			api.Webhook(receiver.URL, `"event_types":["certificate.renewal_overdue"]`)
			s.User("owner@example.com", models.RoleOwner, "acme")
			cert := certtest.Root().Issue(0, c.life, "shop.example")
			path := "/certificates/" + api.Post("/reports", issued(cert.PEM)).Text("cert_id")
			api.Get(path).Has("renewal_overdue_at", cert.NotAfter.Add(-c.first).Format(time.RFC3339))
			with := func(left time.Duration, events int) Visitor {
				t.Helper()
				s.Clock.Advance(cert.NotAfter.Add(-left).Sub(s.Clock.Now()))
				_, err := s.Store.ExpireStep(t.Context()) // in place of waiting a minute for the sweep
				Must(t, err)
				receiver.Exactly(events)
				return NewVisitor(t, s.URL).SignIn("owner@example.com")
			}

			owner := with(c.first+time.Hour, 0)
			api.Get(path).Has("renewal_overdue", "false")
			owner.Open("/overview").Want(200, "Nothing needs attention")
			owner.Open(path).Want(200, "Active", "Renewal expected by").Lacks("Expiring")
			owner = with(c.first-time.Minute, 1)
			api.Get(path).Has("renewal_overdue", "true")
			owner.Open("/overview").Want(200, "Needs attention", "Renewal overdue")
			owner.Open(path).Want(200, "should have been renewed")
			with(c.second+time.Hour, 1)
			with(c.second-time.Minute, 2)
			with(-time.Hour, 2)
			api.Get(path).Has("state", "expired", "renewal_overdue", "false")
		})
	}
}

func TestCertificatesThatAreReportedLate(t *testing.T) {
	t.Parallel()
	s, root := Start(t), certtest.Root()
	for i, c := range []struct {
		age, life time.Duration
		want      string // newest first
	}{
		{16 * day, 45 * day, `["certificate.expiring","certificate.issued"]`},
		{148 * time.Hour, 160 * time.Hour, `["certificate.renewal_overdue","certificate.issued"]`},
		{89 * day, 90 * day, `["certificate.renewal_overdue","certificate.expiring","certificate.issued"]`},
		{200 * day, 90 * day, `["certificate.expired","certificate.issued"]`},
	} {
		api := s.API.Account(fmt.Sprint("case", i))
		api.Post("/reports", issued(root.Issue(c.age, c.life, "shop.example").PEM)).Want(202)
		api.Get("/events").Has("data.#.type", c.want)
	}
}

func TestOverdueIsCalledOff(t *testing.T) {
	s, api, receiver := setUp(t)
	api.Webhook(receiver.URL, `"event_types":["certificate.renewal_overdue"]`)
	root := certtest.Root()
	for _, name := range []string{"forgotten.example", "renewed.example", "revoked.example", "deleted.example"} {
		api.Post("/reports", issued(root.Valid(name).PEM)).Want(202)
	}
	api.Post("/reports", issued(root.Issue(0, 365*day, "renewed.example").PEM)).Want(202)
	api.Post("/reports", `{"kind":"certificate.revoked","domains":["revoked.example"]}`).Want(202)
	api.Post("/reports", `{"kind":"domain.deleted","domains":["deleted.example"]}`).Want(202)
	api.Post("/reports", `{"kind":"certificate.renewal_overdue","domains":["a.com"]}`).Want(422, "raised by Sealpost")
	s.Restart(func() { s.Clock.Advance(88 * day) }) // down across both alarms
	Has(t, string(receiver.Exactly(1)[0].Body), "data.domain_name", "forgotten.example")
}

func TestProgramOutputAsAReason(t *testing.T) {
	_, api, _ := setUp(t)
	for given, want := range map[string]string{
		`\u001b[1;31mDNS problem\u001b[0m\u001b(B: NXDOMAIN`:               "DNS problem: NXDOMAIN",
		`see \u001b]8;;https://example.com\u001b\\the log\u001b]8;;\u0007`: "see the log",
		`10%\r\u001b[2K100%\r\n\tfailed\u0007\u0000\u000c`:                 "10%\n100%\n\tfailed",
		`\u009b31mtimed out\u001b`:                                         "timed out",
	} {
		api.Post("/reports", `{"kind":"certificate.renewal_failed","domains":["a.com"],"reason":"`+given+`"}`).Want(202)
		api.Get("/events").Has("data.0.data.reason", want)
	}
	api.Post("/reports", `{"kind":"certificate.renewal_failed","domains":["a.com"],"reason":"first `+strings.Repeat("é", 5000)+` last"}`).Want(202)
	Contains(t, api.Get("/events").Text("data.0.data.reason"), "first é", "[…]", "é last")
	api.Post("/reports", `{"kind":"certificate.validation_failed","domains":["a.com"],"checks":[{"name":"caa","status":"\u001b[31mfailed\u0007"}]}`).Want(202)
	api.Get("/events").Has("data.0.data.checks.0.status", "failed")
	const highlighted = `-----BEGIN \u001b[31mPRIVATE\u001b[0m KEY-----`
	for _, member := range []string{"reason", "issuer", "certificate_pem"} {
		api.Post("/reports", `{"kind":"certificate.renewal_failed","domains":["a.com"],"`+member+`":"`+highlighted+`"}`).Want(422, "private key")
	}
}

func TestCertificateWithoutAHostName(t *testing.T) {
	_, api, _ := setUp(t)
	nameless := certtest.Root().Valid("My Server").PEM
	api.Post("/reports", issued(nameless)).Want(422, "domains: ", "names no host").Has("errors.#", "1")
	api.Post("/reports", fmt.Sprintf(`{"kind":"certificate.issued","cert_id":1,"certificate_pem":%q}`, nameless)).Want(422, "names no host")
	api.Post("/reports", fmt.Sprintf(`{"kind":"certificate.issued","domains":["a.com"],"certificate_pem":%q}`, nameless)).Want(202)
}
