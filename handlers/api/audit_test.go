package api_test

import (
	"net/url"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestTheAuditLogSaysWhoChangedWhat(t *testing.T) {
	s, api, _ := setUp(t)
	webhook := api.Webhook("https://a.example/hook", `"uid":"billing"`, `"description":"Ärztekammer Größe"`)
	api.Webhook("https://other.example/hook")
	deploy := api.As(api.Post("/keys", `{"name":"Déploy"}`).Text("key"))
	s.Clock.Advance(time.Hour)
	between := url.QueryEscape(s.Clock.Now().Add(-time.Minute).Format(time.RFC3339))
	deploy.Do("PATCH", webhook.Path, `{"url":"https://b.example/hook","secret":"whsec_cGxhbnRlZC1zZWNyZXQtdGhhdC1tdXN0LW5vdC1zaG93"}`).Want(200)
	s.API.Account("second").Webhook("https://b.example/theirs", `"uid":"billing"`)

	deploy.Get("/audit?limit=1").Lacks("whsec_").Has("data.0.account", "acme", "data.0.actor", "key Déploy", "data.0.source", "API",
		"data.0.action", "webhook.updated", "data.0.object", webhook.ID, "data.0.object_name", "Ärztekammer Größe",
		`data.0.changes.#(field=="url").from`, "https://a.example/hook", `data.0.changes.#(field=="url").to`, "https://b.example/hook",
		`data.0.changes.#(field=="secret").to`, "[redacted]")

	const changed, both = `["webhook.updated"]`, `["webhook.updated","webhook.created"]`
	for query, want := range map[string]string{
		"object=" + webhook.ID: both, "object=billing": both, "object=acme": `["account.created"]`, "object=wh_": "[]",
		"q=ÄRZTE": both, "q=GRÖSSE+ärzte": both, "q=B.EXAMPLE": changed, "q=changed+url": changed, "q=%25": "[]", "q=theirs": "[]", "q=whsec": "[]",
		"actor=DÉPLOY": changed, "actor=API+key+“Déploy”": changed, "actor=ploy": "[]",
		"since=" + between: changed, "object=billing&until=" + between: `["webhook.created"]`,
	} {
		deploy.Get("/audit?"+query).Has("data.#.action", want, "next_cursor", "")
	}
	s.API.Get("/api/v1/audit?q=b.example").Has("data.#.account", `["second","acme"]`)
	s.API.Get("/api/v1/audit?q=SECOND+webhook").Has("data.#.account", `["second"]`)

	for query, want := range map[string]string{
		"colour=red": "this route takes limit, cursor, q, object, actor, since, until", "after=1": "use since", "q=a&q=b": "only once",
		"since=2026-03-04": "no time zone", "cursor=!": "not a cursor",
	} {
		api.Do("GET", "/audit?"+query, "").Want(422, want)
	}
}

func TestAPlatformsCustomersDoNotLearnOfItsAdminKeyFlag(t *testing.T) {
	s, api, _ := setUp(t)
	customer := api.As(api.Post("/keys", `{"name":"k"}`).Text("key"))
	s.API.Do("PATCH", "/api/v1/settings", `{"name":"Acme Cloud"}`).Want(200)
	customer.Get("/audit?actor=acme+cloud").Has("data.#.actor", `["Acme Cloud","Acme Cloud"]`)
	customer.Get("/audit?q=admin-key").Has("data.#", "0")
	api.Get("/audit?q=admin-key").Has("data.#", "2")
}

func TestASearchOfALongAuditLogTakesSteps(t *testing.T) {
	s, api, _ := setUp(t)
	webhook := api.Webhook("https://a.example/hook")
	noise := make([]models.AuditEntry, 2500)
	for i := range noise {
		noise[i] = models.AuditEntry{AccountID: 1, Actor: "Zoë", Action: "inbox.created", CreatedAt: s.Store.Now()}
	}
	_, err := s.DB.Write.NewInsert().Model(&noise).Exec(t.Context())
	Must(t, err)
	first := api.Get("/audit?q=a.example").Has("data.#", "0")
	api.Get("/audit?q=a.example&cursor="+first.Text("next_cursor")).Has("data.#.object", `["`+webhook.ID+`"]`, "next_cursor", "")
	api.Get("/audit?object="+webhook.ID).Has("data.#", "1", "next_cursor", "")

	support := s.User("support@example.com", models.RoleSupport)
	next := support.Open("/audit?account=acme&q=a.example").Want(200, "Searched back to").Find(`class="more" hx-get="([^"]+)"`)
	support.With("HX-Request", "true").Get(next).Want(200, "added the webhook", "The search is complete").Lacks("<main")
}
