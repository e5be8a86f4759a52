package jobs_test

import (
	"context"
	"fmt"
	"net/http"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/models"
)

const chatToken = "T0KEN-0f-the-channel"

// wantHidden looks for the token wherever a URL is kept or shown.
func wantHidden(t *testing.T, s *Server, api API) {
	t.Helper()
	for table, column := range map[string]string{
		"webhooks": "url || last_error || last_failure || disabled_reason", "webhook_revisions": "url", "attempts": "url || error || response_headers", "audit_entries": "detail", "deliveries": "reason",
	} {
		Eventually(t, "no token in "+table, func() bool {
			return s.Count("SELECT count(*) FROM "+table+" WHERE "+column+" LIKE ?", "%"+chatToken+"%") == 0
		})
	}
	api.Get("/webhooks").Lacks(chatToken)
	for _, id := range api.Get("/deliveries?limit=3").JSON("data.#.id").Array() {
		api.Get("/deliveries/" + id.Str).Lacks(chatToken)
	}
	for _, page := range s.User("admin@example.com", models.RoleAdmin, "acme").Crawl("/overview") {
		page.Lacks(chatToken)
	}
}

func TestChatDeliveries(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		format, title string
		success, gone int
	}{
		{"slack", "blocks.0.text.text", 200, 404},
		{"teams", "attachments.0.content.body.0.inlines.0.text", 202, 410},
		{"discord", "embeds.0.title", 204, 401},
	} {
		t.Run(c.format, func(t *testing.T) {
			s, api, receiver := setUp(t)
			s.API.Post("/api/v1/accounts/acme/webhooks", `{"url":"`+receiver.URL+`","format":"`+c.format+`","secret":"s"}`).Want(422, "takes no secret")
			target := "/hooks/" + chatToken + "?sig=" + chatToken
			webhook := api.Webhook(receiver.Answer(Status(c.success)).URL+target, `"format":"`+c.format+`"`)
			shown := receiver.URL + "/[redacted]"
			api.Get(webhook.Path).Has("url", shown, "signed", "false", "rate_limit", "1")
			api.Do("PATCH", webhook.Path, `{"url":"`+shown+`","rate_limit":0}`).Want(422, "needs a rate limit")
			api.Do("PATCH", webhook.Path, `{"url":"`+shown+`?wait=true"}`).Want(422, "enter the whole URL")
			api.Do("PATCH", webhook.Path, `{"url":"`+shown+`","rate_limit":100}`).Want(200)

			api.Post("/reports", fmt.Sprintf(`{"kind":"certificate.issued","certificate_pem":%q}`, certtest.Root().Valid("shop.example.com").PEM)).Want(202)
			got := receiver.Await(1)[0]
			if got.Target != target || got.Text(c.title) != "Certificate issued: shop.example.com" {
				t.Errorf("%s got %s", got.Target, got.Body)
			}
			api.Await("/deliveries", "data.0.state", "succeeded")

			receiver.Answer(Status(http.StatusBadRequest))
			api.Await(api.Delivery(api.Publish("a", "{}")), "state", "failed").Has("attempt_count", "1")
			receiver.Answer(func(_ context.Context, w http.ResponseWriter, r Request) {
				w.Header().Set("Location", r.Target)
				http.Error(w, "no such hook: "+r.Target+", token "+chatToken, c.gone)
			})
			api.Publish("a", "{}")
			api.Await(webhook.Path, "enabled", "false")
			receiver.Close()
			api.Post(webhook.Path+"/test", "").Has("error_class", "refused").Lacks(chatToken)
			wantHidden(t, s, api)
			Lacks(t, s.Log.String(), chatToken)
		})
	}
}

func TestAURLThatBecomesASecretLeavesTheHistory(t *testing.T) {
	s, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.URL + "/hooks/" + chatToken)
	api.PublishMany(120) // more than one step
	api.Drain()
	api.Do("PATCH", webhook.Path, `{"url":"`+receiver.URL+"/hooks/"+chatToken+`?a=1","retry_schedule":[],"disable_after":1}`).Want(200)
	receiver.Answer(func(_ context.Context, w http.ResponseWriter, r Request) {
		w.Header().Set("Location", r.Target+"/")
		http.Error(w, "Cannot POST "+r.Path, http.StatusMovedPermanently)
	})
	api.Publish("a", "{}")
	api.Await(webhook.Path, "enabled", "false")
	receiver.Answer(Status(http.StatusOK))
	api.Do("PATCH", webhook.Path, `{"format":"discord","url":"`+receiver.URL+"/api/v10/hooks/"+chatToken+`?wait=true"}`).Want(200).Lacks(chatToken)
	wantHidden(t, s, api)

	back := api.Do("PATCH", webhook.Path, `{"format":"standard"}`).Want(200, "whsec_").Lacks(chatToken)
	api.Post(webhook.Path+"/test", "").Has("ok", "true")
	Contains(t, receiver.Await(122)[121].Path, chatToken)
	api.Get(webhook.Path).Lacks(back.Text("secret"))
}

func TestAChatServicesRateLimitPausesTheWebhook(t *testing.T) {
	t.Parallel()
	for format, answer := range map[string]struct{ header, body string }{
		"slack":   {"600", "rate_limited"},
		"discord": {"", `{"message":"You are being rate limited.","retry_after":600.5,"global":false}`},
	} {
		t.Run(format, func(t *testing.T) {
			s, api, receiver := setUp(t)
			receiver.Answer(func(_ context.Context, w http.ResponseWriter, _ Request) {
				w.Header().Set("Retry-After", answer.header)
				http.Error(w, answer.body, http.StatusTooManyRequests)
			})
			api.Webhook(receiver.URL, `"format":"`+format+`"`)
			first := api.Await(api.Delivery(api.Publish("a", "{}")), "attempts.#", "1")
			if wait := retryDelay(first); wait < 10*time.Minute {
				t.Errorf("the retry is due after %s", wait)
			}
			receiver.Answer(Status(http.StatusOK))
			api.Publish("a", "{}")
			s.Clock.Advance(9 * time.Minute)
			receiver.Exactly(1)
			s.Clock.Advance(2 * time.Minute)
			receiver.Await(3)
		})
	}
}
