package api_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
)

const day = 24 * time.Hour

func issued(pem string) string {
	return fmt.Sprintf(`{"kind":"certificate.issued","certificate_pem":%q}`, pem)
}

func TestEveryFormatHearsAFactInItsOwnWords(t *testing.T) {
	s, api, receiver := setUp(t)
	names := []string{"standard", "bizbasics", "bbserver", "brandssl", "openprovider", "vanitycert"}
	for _, format := range names {
		api.Webhook(receiver.URL+"/"+format, `"format":"`+format+`"`)
	}
	// hear returns each format's body, after checking the names that the vendors' formats used.
	hear := func(kind, vendors string, cause func()) map[string]string {
		t.Helper()
		before := len(receiver.Requests())
		cause()
		api.Drain()
		bodies, got := map[string]string{}, slices.Repeat([]string{"-"}, len(names))
		for _, r := range receiver.Requests()[before:] {
			if bodies[r.Path[1:]] != "" {
				t.Errorf("%s heard of %s twice", r.Path, kind)
			}
			bodies[r.Path[1:]] = string(r.Body)
			got[slices.Index(names, r.Path[1:])] = r.Text("type") + r.Text("event_type") + r.Text("event") + r.Text("metadata.event")
		}
		if want := kind + " " + kind + " " + vendors; strings.Join(got, " ") != want {
			t.Errorf("got %v, want %s", got, want)
		}
		return bodies
	}
	report := func(kind, members, vendors string) map[string]string {
		t.Helper()
		return hear(kind, vendors, func() {
			api.Post("/reports", `{"kind":"`+kind+`","domains":["Shop.example.com"],"cert_id":55`+members+`}`).Want(202).Has("cert_id", "55")
		})
	}

	b := report("domain.created", `,"user_id":8,"cname_target":"edge.example.net","endpoint":{"id":3,"name":"web"}`, "- domain.created - domain.created")
	Has(t, b["brandssl"], "data.id", "1", "data.url", "shop.example.com", "data.endpoint", `{"id":3,"name":"web"}`, "data.admin_graphql_api_id", "gid://brandssl/Domain/1")
	if _, err := time.Parse("2006-01-02 15:04:05.000000+00:00", gjson.Get(b["brandssl"], "data.timestamp").Str); err != nil {
		t.Error(err)
	}
	Has(t, b["vanitycert"], "data", `{"domain_id":1,"domain_name":"shop.example.com","status":"pending_issuance","added_by_user_id":8,"cname_target":"edge.example.net"}`)

	b = report("certificate.created", "", "- - ssl_panel.created -")
	order := gjson.Get(b["openprovider"], "data.id").Str
	Has(t, b["openprovider"], "metadata.entityId", "55", "data.openproviderId", "55", "data.status", "open", "data.certificate.status", "open",
		"data.certificate.certificates", `{"main":null,"root":null,"intermediate":null}`, "data.certificate.preValidationResults", "")
	b = report("certificate.validation_failed", `,"checks":[{"name":"caa","status":"failed"}]`, "- - ssl_panel.pre_validation.failed -")
	Has(t, b["openprovider"], "data.certificate.preValidationStatus", "failed", "data.certificate.preValidationResults", `[{"name":"caa","status":"failed"}]`)
	b = report("certificate.validated", "", "- - ssl_panel.pre_validation.successful -")
	Has(t, b["openprovider"], "data.certificate.preValidationStatus", "passed", "data.certificate.preValidationResults", "[]")
	b = report("certificate.requested", "", "- - ssl_panel.requested -")
	Has(t, b["openprovider"], "data.id", order, "data.certificate.status", "requested", "data.certificate.operation", "request")
	b = report("certificate.ca_message", `,"message":"Call us"`, "- - ssl_panel.ca_chat.new_message_from_ca -")
	Has(t, b["openprovider"], "data.message", "Call us", "data.orderId", order)
	Contains(t, b["openprovider"], `"openproviderId":"55"`, `+0000"`)
	report("certificate.issue_failed", "", "- - - -")
	report("certificate.cancelled", "", "- - - -")

	root := certtest.Root()
	middle := root.Authority("R1")
	leaf := middle.Valid("shop.example.com", "www.example.com")
	b = report("certificate.issued", fmt.Sprintf(`,"certificate_pem":%q`, root.PEM+leaf.PEM+middle.PEM), "certificate.issued - ssl_panel.issued certificate.issued")
	Has(t, b["bbserver"], "@keys", `["event","cert_id","issue_history_id","user_id","ts_ms","domain_name"]`, "cert_id", "55", "issue_history_id", "1", "user_id", "1")
	Has(t, b["openprovider"], "data.certificate.status", "active", "data.certificate.commonName", "shop.example.com",
		"data.certificate.certificates.main", leaf.PEM, "data.certificate.certificates.intermediate", middle.PEM, "data.certificate.certificates.root", root.PEM)
	Has(t, b["vanitycert"], "data.domain_id", "1", "data.issuer", "Example CA", "data.certificate_expiry_date", leaf.NotAfter.Format(time.RFC3339))
	Has(t, b["standard"], "data.renewal", "false", "data.domains", `["shop.example.com","www.example.com"]`)
	Has(t, b["bizbasics"], "payload", gjson.Get(b["standard"], "data").Raw)
	if got := api.Get("/certificates/55/chain.pem").Body; got != leaf.PEM+middle.PEM+root.PEM {
		t.Errorf("the chain is %s", got)
	}

	b = report("certificate.renewal_failed", `,"reason":"DNS"`, "- - ssl_panel.renew_failed renewal.failed")
	Has(t, b["vanitycert"], "data.failure_reason", "DNS")
	Has(t, b["openprovider"], "data.status", "closed", "data.certificate.status", "rejected")
	b = report("certificate.reissue_failed", `,"order_status":"rej"`, "- - ssl_panel.reissue_failed -")
	Has(t, b["openprovider"], "data.status", "open", "data.certificate.operation", "deletecancel")
	b = report("certificate.issued", fmt.Sprintf(`,"certificate_pem":%q`, middle.Issue(0, 90*day, "shop.example.com").PEM), "certificate.issued - ssl_panel.issued renewal.succeeded")
	Has(t, b["bbserver"], "issue_history_id", "2")

	after := func(wait time.Duration, state string) func() {
		return func() {
			s.Restart(func() { s.Clock.Advance(wait) })
			api.Await("/certificates/55", "state", state)
		}
	}
	hear("certificate.expiring", "- - ssl_panel.will_expire_in_30_days -", after(61*day, "expiring"))
	b = hear("certificate.expired", "- - - certificate.expired", after(30*day, "expired"))
	Has(t, b["vanitycert"], "data", `{"domain_id":1,"domain_name":"shop.example.com"}`)
	report("certificate.revoked", "", "- - - -")
	Has(t, report("domain.disabled", "", "- domain.disabled - -")["brandssl"], "data.endpoint", "{}")
	Has(t, report("domain.deleted", `,"user_id":9`, "- domain.deleted - domain.deleted")["vanitycert"], "data.deleted_by_user_id", "9")

	var key Response
	b = hear("api_key.created", "- - - api_key.created", func() { key = api.Post("/keys", `{"name":"ci"}`) })
	Has(t, b["vanitycert"], "data", `{"key_id":"`+key.Text("id")+`","key_name":"ci","organization_id":1}`)
	Has(t, b["standard"], "data", `{"key_id":"`+key.Text("id")+`","key_name":"ci"}`)
	Lacks(t, fmt.Sprint(b), key.Text("key"))
}

func TestRepeatedAndLateReports(t *testing.T) {
	s, api, receiver := setUp(t)
	api.Webhook(receiver.URL, `"scope":{"type":"domain","domain":"www.example.com"}`)
	root := certtest.Root()
	// The older one expires later, as it does when an authority shortens its lifetimes.
	older, newer := root.Issue(10*day, 365*day, "example.com", "www.example.com"), root.Valid("example.com", "www.example.com")
	id := api.Post("/reports", issued(newer.PEM)).Has("deliveries", "1").Text("cert_id")
	api.Post("/reports", issued(strings.ReplaceAll(newer.PEM, "\n", "\r\n"))).Want(202, "already reported").Has("deliveries", "0", "cert_id", id)
	api.Post("/reports", issued(older.PEM)).Want(202, "newer certificate").Has("deliveries", "0", "cert_id", id)
	api.Get("/certificates").Has("data.#", "1", "data.0.expires_at", newer.NotAfter.Format(time.RFC3339))

	fail := func(reason, want string) {
		t.Helper()
		api.Post("/reports", `{"kind":"certificate.renewal_failed","domains":["example.com"],"reason":"`+reason+`"}`).Has("deliveries", want, "cert_id", id)
	}
	fail("a", "1")
	fail("b", "1")
	fail("a", "0")
	s.Clock.Advance(time.Hour)
	fail("a", "1")

	keyed := api.With("Idempotency-Key", "spooled")
	for range 2 {
		keyed.Post("/reports", `{"kind":"certificate.requested","domains":["example.com"]}`).Has("deliveries", "1", "cert_id", id)
	}
	api.Post("/reports", `{"kind":"certificate.renewal_failed","several_certificates":true,"domains":["example.com","www.example.com","new.example"]}`).Has("event_ids.#", "2")
	api.Get("/certificates").Has("data.#.domains", `[["new.example"],["example.com","www.example.com"]]`)
	receiver.Exactly(6)
}

func TestExpiryEvents(t *testing.T) {
	s, api, receiver := setUp(t)
	api.Webhook(receiver.URL, `"event_types":["certificate.expiring","certificate.expired"]`, `"ordered":true`)
	root := certtest.Root()
	heard := 0
	expect := func(want ...string) {
		t.Helper()
		var got []string
		for _, r := range receiver.Exactly(heard + len(want))[heard:] {
			got = append(got, r.Text("data.domain_name")+" "+strings.TrimPrefix(r.Text("type"), "certificate."))
		}
		if heard += len(want); !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	for _, name := range []string{"plain.example", "renewed.example", "revoked.example", "deleted.example"} {
		api.Post("/reports", issued(root.Valid(name).PEM)).Want(202)
	}
	api.Post("/reports", issued(root.Issue(0, 6*day, "short.example").PEM)).Want(202)
	api.Post("/reports", issued(root.Issue(80*day, 90*day, "late.example").PEM)).Want(202)
	expect("late.example expiring")
	api.Post("/reports", issued(root.Issue(0, 365*day, "renewed.example").PEM)).Want(202)
	api.Post("/reports", `{"kind":"certificate.revoked","domains":["revoked.example"]}`).Want(202)
	api.Post("/reports", `{"kind":"domain.deleted","domains":["deleted.example"]}`).Want(202)

	api.Post("/reports", `{"kind":"certificate.issued","domains":["soon.example"],"expires_at":"`+s.Clock.Now().Add(2*time.Second).Format(time.RFC3339)+`"}`).Want(202)
	expect("soon.example expired")
	s.Restart(func() { s.Clock.Advance(20 * day) })
	expect("short.example expired", "late.example expired")
	s.Restart(func() { s.Clock.Advance(100 * day) }) // down across both of its dates
	expect("plain.example expiring", "plain.example expired")
	s.Restart(func() {})
	expect()
}

func TestBadReportChangesNothing(t *testing.T) {
	s, api, _ := setUp(t)
	leaf := certtest.Root().Valid("example.com")
	for body, want := range map[string]string{
		`{"kind":"certificate.lost","domains":["a.com"]}`:                       "is unknown; use one of",
		`{"kind":"certificate.expired","domains":["a.com"]}`:                    "raised by Sealpost",
		`{"domains":["a.com"]}`:                                                 "kind: a value is required",
		`{"kind":"domain.created"}`:                                             "domains: a value is required",
		`{"kind":"certificate.issued","cert_id":9}`:                             "domains: a value is required",
		`{"kind":"certificate.issued","domains":["a b"]}`:                       "not a domain name",
		`{"kind":"certificate.created","domains":["a.com"],"order_status":"X"}`: "order_status",
		issued("junk"):                 "no certificate found",
		issued(leaf.PEM[:300]):         "cut short",
		issued(leaf.PEM + leaf.KeyPEM): "private key",
		fmt.Sprintf(`{"kind":"certificate.issue_failed","domains":["a.com"],"reason":%q}`, leaf.KeyPEM): "private key",
		fmt.Sprintf(`{"kind":"domain.created","domains":[%q]}`, leaf.KeyPEM):                            "private key",
		fmt.Sprintf(`{"kind":"domain.created","domains":["a.com"],"key_pem":%q}`, leaf.KeyPEM):          "key_pem: unknown field",
	} {
		api.Post("/reports", body).Want(422, want).Lacks(leaf.KeyPEM[28:60])
	}
	if s.Count("SELECT (SELECT count(*) FROM events) + (SELECT count(*) FROM certificates) + (SELECT count(*) FROM domains)") != 0 {
		t.Error("a bad report was stored")
	}
	Lacks(t, s.Log.String(), leaf.KeyPEM[28:60])
}

func TestQueuedReportFollowsAChangeOfFormat(t *testing.T) {
	s, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.Answer(Status(500)).URL, `"retry_schedule":[60]`)
	api.Post("/reports", `{"kind":"certificate.renewal_failed","domains":["a.com"]}`).Want(202)
	api.Post("/reports", `{"kind":"certificate.cancelled","domains":["a.com"]}`).Want(202)
	api.Await("/deliveries", "data.#.attempt_count", "[1,1]")
	receiver.Answer(Status(200))
	api.Do("PATCH", webhook.Path, `{"format":"vanitycert"}`).Want(200)
	s.Clock.Advance(time.Minute)
	api.Await("/deliveries", "data.#.state", `["skipped","succeeded"]`).Want(200, "has no event for").Has("data.1.type", "renewal.failed")
}

func TestShorterReissueWithoutAChainIsNew(t *testing.T) {
	_, api, _ := setUp(t)
	report := func(issued, expires time.Duration) Response {
		at := func(d time.Duration) string { return time.Now().Add(d).Format(time.RFC3339) }
		return api.Post("/reports", `{"kind":"certificate.issued","domains":["a.com"],"issued_at":"`+at(issued)+`","expires_at":"`+at(expires)+`"}`)
	}
	report(-60*day, 300*day).Has("event_ids.#", "1")
	report(0, 90*day).Has("event_ids.#", "1")
	report(-80*day, 10*day).Has("event_ids.#", "0")
}

func TestReportOfSeveralDomains(t *testing.T) {
	_, api, receiver := setUp(t)
	api.Webhook(receiver.URL)
	const report = `{"kind":"domain.created","domains":["a.com","b.com"]}`
	first := api.With("Idempotency-Key", "k").Post("/reports", report).Has("deliveries", "2", "cert_id", "")
	api.With("Idempotency-Key", "k").Post("/reports", report).Want(202, first.Body)
	receiver.Exactly(2)
	var many []string
	for i := range 51 {
		many = append(many, fmt.Sprintf(`"d%d.com"`, i))
	}
	api.Post("/reports", `{"kind":"domain.created","domains":[`+strings.Join(many, ",")+`]}`).Want(422, "at most 50 domains")
}

func TestCertificateIsFoundByItsOtherNames(t *testing.T) {
	_, api, receiver := setUp(t)
	api.Webhook(receiver.URL, `"format":"bbserver"`)
	api.Post("/reports", `{"kind":"certificate.issued","domains":["a.com","b.com"],"cert_id":"abc-1"}`).Want(202)
	api.Post("/reports", `{"kind":"certificate.revoked","domains":["b.com","a.com"]}`).Has("cert_id", "abc-1")
	api.Get("/certificates/"+receiver.Await(1)[0].Text("cert_id")).Has("cert_id", "abc-1", "state", "revoked")
}
