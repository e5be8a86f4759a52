package api_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/certs/certtest"
)

// dated is a report without a chain, of a certificate that is valid from age ago, for life.
func dated(kind string, age, life time.Duration) string {
	start := time.Now().Add(-age)
	return fmt.Sprintf(`{"kind":%q,"domains":["a.example"],"issued_at":%q,"expires_at":%q}`,
		kind, start.Format(time.RFC3339), start.Add(life).Format(time.RFC3339))
}

func revoked(pem string) string {
	return fmt.Sprintf(`{"kind":"certificate.revoked","certificate_pem":%q}`, pem)
}

func TestChainBringsBackTheDatesThatAReportLacked(t *testing.T) {
	_, api, _ := setUp(t)
	root := certtest.Root()
	older := root.Issue(60*day, 90*day, "a.example")
	current := root.Valid("a.example")
	api.Post("/reports", issued(older.PEM)).Want(202)
	path := "/certificates/" + api.Post("/reports", issued(current.PEM)).Text("cert_id")
	api.Post("/reports", `{"kind":"certificate.issued","domains":["a.example"]}`).Want(202)

	api.Post("/reports", issued(older.PEM)).Want(202, "already reported")
	api.Get(path).Has("expires_at", "")
	api.Post("/reports", issued(current.PEM)).Want(202, "already reported")
	api.Get(path).Has("renewal_overdue_at", current.NotAfter.Add(-21*day).Format(time.RFC3339))
	api.Get(path+"/chain.pem").Want(200, current.PEM)
}

func TestCertificateIsWatchedAgainWhenItsDomainComesBack(t *testing.T) {
	s, api, _ := setUp(t)
	report := issued(certtest.Root().Valid("a.example").PEM)
	path := "/certificates/" + api.Post("/reports", report).Text("cert_id")
	api.Post("/reports", `{"kind":"domain.deleted","domains":["a.example"]}`).Want(202)
	api.Post("/reports", report).Want(202)
	api.Get(path).Has("state", "retired")

	api.Post("/reports", `{"kind":"domain.created","domains":["a.example"]}`).Want(202)
	api.Post("/reports", report).Has("event_ids.#", "0")
	api.Get(path).Has("state", "active")
	s.Restart(func() { s.Clock.Advance(91 * day) })
	api.Await(path, "state", "expired")
}

func TestLateCertificateDoesNotReplaceAShorterOneWithoutAChain(t *testing.T) {
	_, api, _ := setUp(t)
	root := certtest.Root()
	api.Post("/reports", dated("certificate.issued", day, 6*day)).Has("event_ids.#", "1")
	api.Post("/reports", dated("certificate.issued", 30*day, 90*day)).Want(202, "newer certificate")
	api.Post("/reports", issued(root.Issue(30*day, 90*day, "a.example").PEM)).Want(202, "newer certificate")

	// Its own chain starts a little before the time that the platform gave.
	own := root.Issue(day+time.Hour, 6*day+2*time.Hour, "a.example")
	id := api.Post("/reports", issued(own.PEM)).Text("cert_id")
	api.Get("/certificates/"+id+"/chain.pem").Want(200, own.PEM)
}

func TestRevocationThatComesBeforeItsIssuance(t *testing.T) {
	_, api, _ := setUp(t)
	cert := certtest.Root().Issue(80*day, 90*day, "a.example")
	path := "/certificates/" + api.Post("/reports", revoked(cert.PEM)).Text("cert_id")
	api.Post("/reports", issued(cert.PEM)).Want(202, "as revoked")
	api.Post("/reports", revoked(cert.PEM)).Want(202, "already reported")
	api.Get(path).Has("state", "revoked")
	api.Get("/events").Has("data.#.type", `["certificate.revoked"]`)
}

func TestRevocationWithoutAChainGoesByItsDates(t *testing.T) {
	_, api, _ := setUp(t)
	current := certtest.Root().Valid("a.example")
	path := "/certificates/" + api.Post("/reports", issued(current.PEM)).Text("cert_id")
	api.Post("/reports", dated("certificate.revoked", 60*day, 90*day)).Has("event_ids.#", "1")
	api.Get("/events").Has("data.0.type", "certificate.revoked", "data.0.data.fingerprint", "")
	api.Get(path).Has("state", "active")

	api.Post("/reports", dated("certificate.revoked", day, 90*day)).Has("event_ids.#", "1") // its own, rounded
	api.Get(path).Has("state", "revoked")
}

func TestCertbotsFailureReachesTheTwinsThatAreDue(t *testing.T) {
	_, api, _ := setUp(t)
	root := certtest.Root()
	api.Post("/reports", issuedIn("first", root.Issue(62*day, 90*day, "a.example"))).Want(202)
	api.Post("/reports", issuedIn("second", root.Issue(61*day, 90*day, "a.example"))).Want(202)
	api.Post("/reports", issuedIn("renewed", root.Valid("a.example"))).Want(202)
	api.Post("/reports", `{"kind":"certificate.renewal_failed","several_certificates":true,"domains":["a.example","a.example"],"reason":"no"}`).
		Has("event_ids.#", "2")
	api.Get("/certificates").Has("data.#.lineage", `["renewed","second","first"]`, "data.#.last_failure", `[null,"no","no"]`)
}
