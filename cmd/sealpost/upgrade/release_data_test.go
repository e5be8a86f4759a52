package upgrade_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/models"
)

// These tests run a release's own binary, on either database, and then this checkout on what it left.

// releases returns the binary of every release, oldest first.
func releases(t *testing.T) (programs []string) {
	latest, earlier := Released(t, "sealpost"), filepath.SplitList(os.Getenv("TEST_EARLIER_RELEASES"))
	if len(earlier) == 0 {
		t.Fatal(`TEST_EARLIER_RELEASES is not set; "make earlier-releases" prints its value`)
	}
	for _, folder := range earlier {
		programs = append(programs, filepath.Join(folder, "sealpost"))
	}
	return append(programs, latest)
}

func forEachRelease(t *testing.T, test func(t *testing.T, released string)) {
	t.Parallel()
	for _, program := range releases(t) {
		t.Run(filepath.Base(filepath.Dir(program)), func(t *testing.T) {
			t.Parallel()
			test(t, program)
		})
	}
}

func TestReleaseDatabaseOpensWhole(t *testing.T) {
	forEachRelease(t, func(t *testing.T, released string) {
		storage := NewStorage(t)
		recordRelease(t, released, storage).check(t, storage)
	})
}

func TestReleaseSessionsJobsAndSpoolLiveOn(t *testing.T) {
	forEachRelease(t, sessionsJobsAndSpoolLiveOn)
}

func sessionsJobsAndSpoolLiveOn(t *testing.T, released string) {
	storage, mailbox := NewStorage(t), NewMailbox(t, 0)
	relay, receiver := NewRelay(t, mailbox.Addr), NewReceiver(t).Answer(Hang(nil))
	mail := []string{"--smtp", "smtp://" + relay.Addr, "--mail-from", "sealpost@example.com"}
	old := ServeWith(t, released, storage, mail...)
	RunProgramOn(t, released, storage, "user", "add", "--email", "admin@example.com", "--role", "admin", "--password-stdin").Want(t, 0)
	admin, api := NewVisitor(t, old.URL).SignIn("admin@example.com"), old.API.Account("acme")

	visitor, portalLink := NewVisitor(t, old.URL), strings.TrimPrefix(api.Post("/portal_links", "").Text("url"), old.URL)
	visitor.Submit(api.Post("/portal_links", "").Text("url")).Want(200)

	relay.Drop()
	admin.Submit("/admin/users", "email", "new@example.com", "role", "support").Want(200)
	api.Webhook(receiver.URL+"/batch?team=café", `"timeout_seconds":30`)
	api.Webhook(receiver.URL+"/lane", `"timeout_seconds":30`, `"ordered":true`)
	api.PublishMany(3)
	receiver.Await(4)
	spool := "SEALPOST_SPOOL=" + t.TempDir()
	spooling := ClientCommand(fmt.Sprint("http://127.0.0.1:", DeadPort(t)), "hook", "cert", WriteFile(t, "cert.pem", certtest.Root().Valid("example.com").PEM))
	spooling.Program, spooling.Env = released, append(spooling.Env, spool)
	spooling.Run(t).Want(t, 0, "Reports waiting")
	old.Signal(syscall.SIGTERM)
	old.Await("stopping")
	old.Stop() // the second signal abandons the requests in flight

	relay.Heal()
	receiver.Answer(Status(200))
	now := Serve(t, storage, mail...)
	admin.Base, api = now.URL, now.API.In("acme") // cookies do not tell ports apart
	admin.Get("/admin/users").Want(200, "new@example.com")
	visitor.Base = now.URL
	visitor.Get("/service-webhooks").Want(200, "/lane", "· Sealpost", "Certificates")
	NewVisitor(t, now.URL).Submit(portalLink).Want(200, "acme Ltd")
	RunHook(t, now.URL, []string{spool}, "flush").Want(t, 0, "reported")
	Within(t, 3*time.Minute, "the jobs of the release", func() bool {
		return len(mailbox.Messages()) > 0 && api.Get("/deliveries?state=succeeded").Text("data.#") == "8"
	})
	for _, r := range receiver.Requests()[4:] {
		Lacks(t, r.Target, "é")
	}
	link := regexp.MustCompile(`/password/\w+`).FindString(mailbox.Exactly(1)[0])
	NewVisitor(t, now.URL).Submit(link, "password", Password).Want(200, "Search")
}

// The first release had no certificate.renewal_overdue.
func TestReleaseCertificatesGetTheirAlarms(t *testing.T) {
	t.Parallel()
	const day, crowd = 24 * time.Hour, 30
	storage, root := NewStorage(t), certtest.Root()
	old := ServeWith(t, releases(t)[0], storage)
	report := func(api API, age, life time.Duration, name string) string {
		return api.Post("/reports", fmt.Sprintf(`{"kind":"certificate.issued","certificate_pem":%q}`, root.Issue(age, life, name).PEM)).Want(202).Text("cert_id")
	}
	api, crowded := old.API.Account("acme"), old.API.Account("crowded")
	report(api, 16*day, 45*day, "healthy.example")
	report(api, 0, 6*day, "short.example")
	report(api, 200*day, 90*day, "expired.example")
	report(api, 80*day, 90*day, "revoked.example")
	api.Post("/reports", `{"kind":"certificate.revoked","domains":["revoked.example"]}`).Want(202)
	late := report(api, 88*day, 90*day, "late.example")
	for i := range crowd {
		report(crowded, 85*day, 90*day, fmt.Sprint("n", i, ".example"))
	}
	ids := api.Get("/certificates").Text("data.#.cert_id")
	old.Stop()

	s := Start(t, func(c *server.Config) { c.Storage = storage })
	overdue := func(account string) string {
		return s.API.In(account).Get("/events?limit=250").Text(`data.#(type=="certificate.renewal_overdue")#.data.domain_name`)
	}
	Eventually(t, "the first alarms", func() bool {
		return overdue("acme") == `["late.example"]` && strings.Count(overdue("crowded"), ".example") >= 20
	})
	if raised := strings.Count(overdue("crowded"), ".example"); raised != 20 {
		t.Errorf("%d alarms came at once", raised)
	}
	s.Restart(func() { s.Clock.Advance(2 * time.Minute) })
	Eventually(t, "the rest", func() bool { return strings.Count(overdue("crowded"), ".example") == crowd })

	api = s.API.In("acme")
	api.Get("/certificates").Has("data.#.cert_id", ids)
	api.Post("/reports", fmt.Sprintf(`{"kind":"certificate.issued","lineage":"late.example","certificate_pem":%q}`, root.Valid("late.example").PEM)).Has("cert_id", late)
	s.Restart(func() { s.Clock.Advance(5 * day) })
	Eventually(t, "a later alarm", func() bool { return overdue("acme") == `["short.example","late.example"]` })
}

// The first release had no search index, and did not note since when a webhook fails.
func TestReleaseEventsAreIndexedAndItsFailuresDated(t *testing.T) {
	t.Parallel()
	storage := NewStorage(t)
	old := ServeWith(t, releases(t)[0], storage)
	api := old.API.Account("acme")
	webhook := api.Webhook(NewReceiver(t).Answer(Status(410)).URL, `"event_types":["member.added"]`)
	order := api.Publish("member.added", `{"order":{"id":"ORD-4711"}}`)
	api.Await(webhook.Path, "enabled", "false")
	api.PublishMany(2100) // more than the migration reads
	old.Stop()

	s := Start(t, func(c *server.Config) { c.Storage = storage })
	s.Clock.Advance(3 * time.Hour)
	Eventually(t, "the index", func() bool { return s.Count("SELECT count(*) FROM search_index WHERE bucket = 0") == 2 })
	support := s.User("support@example.com", models.RoleSupport)
	Eventually(t, "a search in one step", func() bool { return strings.Contains(support.Open("/search?q=ord-4711").Body, order) })
	Matching(t, support.Open("/failing").Words(), "HTTP 410 Gone [34] h ago")
	support.Open("/service-webhooks/" + webhook.ID).Want(200).Lacks("never published")
}
