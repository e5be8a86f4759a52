package api_test

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/models"
)

const personal = "ada-lovelace"

// tablesWithData names the tables that have the personal data in any column.
func tablesWithData(t *testing.T, s *Server) (tables []string) {
	t.Helper()
	for _, row := range EveryRow(t, s.DB) {
		if strings.Contains(fmt.Sprint(row.Values), personal) {
			tables = append(tables, row.Table)
		}
	}
	return slices.Compact(tables)
}

func echo(status int) Answer {
	return func(_ context.Context, w http.ResponseWriter, r Request) {
		w.Header().Set("Location", "/"+r.Text("data.name"))
		w.WriteHeader(status)
		_, _ = w.Write(r.Body)
	}
}

func TestErasureLeavesTheDataNowhere(t *testing.T) {
	s, api, receiver := setUp(t)
	owner := s.User("owner@example.com", models.RoleOwner, "acme")
	inbox := owner.Submit("/service-webhooks", "step", "inbox").Find(`value="(https://inbox[^"]+)"`)
	const paid = `"event_types":["paid"]`
	api.Webhook(inbox, paid)
	api.Webhook(receiver.Answer(echo(200)).URL, paid, `"format":"openprovider"`)
	api.Webhook(receiver.URL, paid, `"template":{"text":"for {{data.name}}"}`)
	api.Webhook(receiver.URL, paid, s.Format("own", `{"headers":{"Name":"{{data.name}}"}}`))
	api.Webhook(receiver.URL, `"filter":{"data":{"name":"nobody"}}`)
	failed := api.Webhook(NewReceiver(t).Answer(echo(302)).URL, paid, `"retry_schedule":[]`, `"disable_after":1`)
	api.Webhook(NewReceiver(t).Answer(func(_ context.Context, w http.ResponseWriter, r Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		fmt.Fprintf(conn, "HTTP/1.1 404 Not Found\r\nno such customer %s\r\n\r\n", r.Text("data.name"))
		conn.Close()
	}).URL, paid, `"retry_schedule":[]`)
	body := strings.ReplaceAll(`{"type":"paid","entity_id":"?","cert_id":"?","data":{"name":"?","domain":"?.example.com"}}`, "?", personal)
	publish := func() Response { return api.With("Idempotency-Key", "order-1").Post("/events", body).Want(202) }
	event := publish().Text("id")
	api.Drain()
	kept := api.Publish("paid", `{"name":"grace"}`)
	api.Drain()
	fillSegment(api)
	index(t, s)
	const indexSize = "SELECT sum(length(entries)) FROM search_index"
	before := s.Count(indexSize)
	Contains(t, fmt.Sprint(tablesWithData(t, s)), "events", "event_terms", "attempts", "inbox_requests", "deliveries")

	api.Do("DELETE", "/events/"+event+"/data", "").Want(204)
	api.Do("DELETE", "/events/"+event+"/data", "").Want(204)
	if left := tablesWithData(t, s); len(left) > 0 || s.Count(indexSize) >= before {
		t.Errorf("it is still in %v, and the index went from %d bytes to %d", left, before, s.Count(indexSize))
	}
	api.Get("/events/"+event).Has("erased", "true", "type", "paid").Want(200, `"data":null`)
	wantFound(t, api, "/events?q="+personal, "id")
	wantFound(t, api, "/events?q=order-1", "id", event)
	wantFound(t, api, "/events?q=grace", "id", kept)
	publish().Has("id", event) // a late repeat does not bring it back
	for _, id := range api.Get("/deliveries?event_id="+event).Has("data.#", "6").JSON("data.#.id").Array() {
		api.Get("/deliveries/"+id.Str).Has("erased", "true", "attempts.#", "1")
		api.Post("/deliveries/"+id.Str+"/resend", "").Want(409, "was erased")
		owner.Open("/deliveries/"+id.Str).Want(200, "data was erased").Lacks("Resend")
	}
	api.Post(failed.Path+"/recover", `{"enable":true}`).Has("total", "1")
	api.Post("/webhooks/preview", `{"event_id":"`+event+`"}`).Want(422, "was erased")
	owner.Open("/events/"+event).Want(200, "data was erased", "Delivered", "would say why has been erased").Lacks("Erase data")
	owner.Open("/inboxes/"+inbox[strings.LastIndex(inbox, "/")+1:]).Want(200, "grace")
	if entries := strings.Count(owner.Open("/audit").Body, "erased the data of"); entries != 1 {
		t.Errorf("the audit log has %d erasures", entries)
	}
}

func TestErasureOfWhatWaitsOrIsInFlight(t *testing.T) {
	s, api, receiver := setUp(t)
	release := make(chan struct{})
	receiver.Answer(func(ctx context.Context, w http.ResponseWriter, r Request) {
		Hang(release)(ctx, w, r)
		_, _ = w.Write(r.Body)
	})
	api.Webhook(receiver.URL, `"template":["to {{data.name}}"]`)
	ordered := NewReceiver(t).Answer(Status(500))
	inOrder := api.Webhook(ordered.URL, `"ordered":true`, `"retry_schedule":[3600]`)
	event := api.Publish("a", `{"name":"`+personal+`"}`)
	receiver.Await(1)
	api.Await("/deliveries?webhook_id="+inOrder.ID, "data.0.attempt_count", "1")
	ordered.Answer(Status(200))
	api.Publish("a", "{}")

	owner := s.User("owner@example.com", models.RoleOwner, "acme")
	owner.Open("/events/"+event+"/erase").Want(200, "cannot be undone")
	owner.Submit("/events/"+event+"/erase").Want(200, "data was erased")
	close(release)
	api.Drain() // the ordered webhook has moved on
	api.Await("/deliveries?event_id="+event, "data.#.attempt_count", "[1,1]").Has("data.#(webhook_id=="+inOrder.ID+").state", "skipped")
	owner.Open("/deliveries/"+api.Get("/deliveries?state=skipped").Text("data.0.id")).Want(200, "Not sent again")
	if left := tablesWithData(t, s); len(left) > 0 {
		t.Errorf("it is still in %v", left)
	}
	Lacks(t, string(ordered.Exactly(2)[1].Body), personal)
}

func TestErasureOfAReportAndOfAnEarlyInboxRequest(t *testing.T) {
	s, api, _ := setUp(t)
	owner := s.User("owner@example.com", models.RoleOwner, "acme")
	api.Webhook(owner.Submit("/service-webhooks", "step", "inbox").Find(`value="(https://inbox[^"]+)"`))
	api.Post("/reports", fmt.Sprintf(`{"kind":"certificate.issued","certificate_pem":%q}`, certtest.Root().Valid(personal+".example.com").PEM)).Want(202)
	api.Drain()
	_, err := s.DB.Write.ExecContext(t.Context(), "UPDATE inbox_requests SET event_id = 0")
	Must(t, err)
	event := "/events/" + api.Get("/events").Text("data.0.id")
	owner.Open(event+"/erase").Want(200, "own page", "idempotency key")
	api.Do("DELETE", event+"/data", "").Want(204)
	if left := fmt.Sprint(tablesWithData(t, s)); left != "[domains certificates]" {
		t.Errorf("it is still in %s", left)
	}
	owner.Crawl("/overview")
}
