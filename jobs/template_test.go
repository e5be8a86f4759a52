package jobs_test

import (
	"context"
	"net/http"
	"strings"
	"testing"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestTheSignatureCoversATemplatesResult(t *testing.T) {
	_, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.URL, `"template":{"text":"<{{data.name}}> paid","n":"{{data.n}}","id":"{{id}}","no":"{{data.none}}"}`)
	event := api.Publish("a", `{"name":"\",\"admin\":true,\"x\":\"","n":9007199254740993}`)
	got := receiver.Await(1)[0]
	want := `{"text":"<\",\"admin\":true,\"x\":\"> paid","n":9007199254740993,"id":"` + event + `","no":null}`
	if string(got.Body) != want {
		t.Errorf("the body is %s", got.Body)
	}
	official, err := standardwebhooks.NewWebhook(webhook.Secret)
	Must(t, err)
	Must(t, official.Verify(got.Body, got.Header))
	api.Await(api.Delivery(event), "state", "succeeded").Has("attempts.0.request.body", want)
}

func TestTooLargeABodyIsSkippedAndCanBeResent(t *testing.T) {
	_, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.URL, `"template":["{{data}}","{{data}}","{{data}}"]`, `"ordered":true`)
	large := api.Delivery(api.Publish("a", `{"s":"`+strings.Repeat("x", 800<<10)+`"}`))
	api.Publish("a", "{}")
	Contains(t, api.Await(large, "state", "skipped").Text("reason"), "too large a body")
	Has(t, string(receiver.Await(1)[0].Body), "@this", "[{},{},{}]")
	api.Do("PATCH", webhook.Path, `{"template":null}`).Has("template", "", "consecutive_failures", "0")
	api.Post(large+"/resend", "").Want(202)
	api.Await(large, "state", "succeeded")
}

func TestAnAcceptedRedirectIsNotFollowed(t *testing.T) {
	_, api, receiver := setUp(t)
	elsewhere := NewReceiver(t)
	receiver.Answer(func(_ context.Context, w http.ResponseWriter, _ Request) {
		w.Header().Set("Location", elsewhere.URL)
		w.WriteHeader(http.StatusFound)
	})
	webhook := api.Webhook(receiver.URL, `"accept_statuses":[410,302,302]`, `"metadata":{"team":"billing"}`)
	api.Await(api.Delivery(api.Publish("a", "{}")), "state", "succeeded").Has("attempts.0.status_code", "302", "error_class", "")
	api.Post(webhook.Path+"/test", "").Has("ok", "true")
	elsewhere.Exactly(0)
	Lacks(t, string(receiver.Requests()[0].Body), "billing")

	receiver.Answer(Status(http.StatusGone))
	api.Await(api.Delivery(api.Publish("a", "{}")), "state", "succeeded")
	api.Get(webhook.Path).Has("enabled", "true", "accept_statuses", "[302,410]")
	receiver.Answer(Status(http.StatusSeeOther))
	api.Post(webhook.Path+"/test", "").Has("ok", "false", "error_class", "redirect")
}
