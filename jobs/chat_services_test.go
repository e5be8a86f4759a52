package jobs_test

import (
	"fmt"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

// The responses in these tables have the shapes that the services' documentation or their users show.

const teamsFailed = "Webhook message delivery failed with error: "

func teamsReports(status int) Answer {
	return reply(200, fmt.Sprintf("%sMicrosoft Teams endpoint returned HTTP error %d with ContextId tcid=0,server=msgapi", teamsFailed, status))
}

func TestChatServiceResponses(t *testing.T) {
	s, api, _ := setUp(t)
	admin := s.User("admin@example.com", models.RoleAdmin, "acme")
	for _, c := range []struct {
		name, format         string
		answer               Answer
		state, error, advice string
	}{
		{"a connector's success", "teams", reply(200, "1"), "succeeded", "", "Delivered"},
		{"a connector's 429", "teams", teamsReports(429), "pending", "HTTP 200 OK: " + teamsFailed + "Microsoft Teams endpoint returned HTTP error 429", "come too fast"},
		{"a connector's 503", "teams", teamsReports(503), "pending", "HTTP 200 OK: " + teamsFailed + "Microsoft Teams endpoint returned HTTP error 503", "status page"},
		{"a connector's 403", "teams", teamsReports(403), "failed", "HTTP 200 OK: " + teamsFailed + "Microsoft Teams endpoint returned HTTP error 403", "Make a new URL"},
		{"a connector's 413", "teams", teamsReports(413), "failed", "HTTP 200 OK: " + teamsFailed + "Microsoft Teams endpoint returned HTTP error 413", "HTTP error 413."},
		{
			"a connector that cannot reach Teams", "teams", reply(200, teamsFailed+"Error contacting Microsoft Teams endpoint"),
			"pending", "HTTP 200 OK: " + teamsFailed + "Error contacting Microsoft Teams endpoint", "status page",
		},
		{
			"a workflow that is off", "teams", replyJSON(400, `{"error":{"code":"WorkflowTriggerIsNotEnabled","message":"The trigger is not enabled."}}`),
			"failed", "HTTP 400 Bad Request: The trigger is not enabled.", "The trigger is not enabled.",
		},
		{"another format's receiver that quotes Teams", "standard", teamsReports(429), "succeeded", "", "Delivered"},

		{"Slack's success", "slack", reply(200, "ok"), "succeeded", "", "Delivered"},
		{"a Slack workflow's success", "slack", replyJSON(200, `{"ok":true}`), "succeeded", "", "Delivered"},
		{"Slack's Web API", "slack", replyJSON(200, `{"ok":false,"error":"not_authed"}`), "failed", "HTTP 200 OK: not_authed", "not_authed"},
		{"Slack's word", "slack", reply(403, "action_prohibited"), "failed", "HTTP 403 Forbidden: action_prohibited", "Make a new URL"},
		{"a proxy's page", "slack", reply(502, "<html>Bad Gateway</html>"), "pending", "HTTP 502 Bad Gateway", "status page"},
		{"an echo of the URL", "slack", replyJSON(400, `{"message":"No hook \u0054`+chatToken[1:]+`"}`), "failed", "HTTP 400 Bad Request: No hook [redacted]", "No hook"},

		{
			"a forum", "discord", replyJSON(400, `{"message":"Webhooks posted to forum channels must have a thread_name or thread_id","code":220001}`),
			"failed", "HTTP 400 Bad Request: Webhooks posted to forum channels must have a thread_name or thread_id", "?thread_id=",
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			receiver := NewReceiver(t).Answer(c.answer)
			webhook := api.Webhook(receiver.URL+"/hooks/"+chatToken, `"format":"`+c.format+`"`, `"retry_schedule":[600]`)
			defer api.Do("DELETE", webhook.Path, "")
			delivery := api.Await(api.Delivery(api.Publish("a", "{}")), "attempts.#", "1")
			if state, text := delivery.Text("state"), delivery.Text("attempts.0.error"); state != c.state || text != c.error {
				t.Fatalf("the delivery is %s, with the error %q", state, text)
			}
			admin.Open("/deliveries/"+delivery.Text("id")).Want(200, c.advice)
		})
	}
}

func TestTheWaitAfterAChatServices429(t *testing.T) {
	_, api, _ := setUp(t)
	const unversioned, v10 = "/api/webhooks/1/" + chatToken, "/api/v10/webhooks/1/" + chatToken
	limited := func(header, inBody string) Answer {
		return replyJSON(429, `{"message":"You are being rate limited.","retry_after":`+inBody+`,"global":false}`, "Retry-After", header)
	}
	for _, c := range []struct {
		name, format, path string
		answer             Answer
		wait               time.Duration
	}{
		{"milliseconds without a version", "discord", unversioned, limited("61500", "61500"), 61500 * time.Millisecond},
		{"milliseconds in version 6", "discord", "/api/v6/webhooks/1/" + chatToken, limited("43320", "43320"), 43320 * time.Millisecond},
		{"seconds in the body alone", "discord", unversioned, limited("62500", "62.5"), 62500 * time.Millisecond},
		{"seconds in version 10", "discord", v10, limited("1500", "1500"), 1500 * time.Second},
		{"a header that asks for more in version 10", "discord", v10, limited("60", "2.5"), time.Minute},
		{"Cloudflare's page", "discord", unversioned, reply(429, "error code: 1015", "Retry-After", "1500"), 1500 * time.Second},
		{"Cloudflare's JSON", "discord", unversioned, replyJSON(429, `{"error_code":1015,"cloudflare_error":true,"retry_after":30}`), 30 * time.Second},
		{"a number that overflows", "discord", unversioned, limited("", "1e300"), 24 * time.Hour},
		{"seconds at another service", "slack", unversioned, limited("1500", "1500"), 1500 * time.Second},
	} {
		t.Run(c.name, func(t *testing.T) {
			release := make(chan struct{})
			receiver := NewReceiver(t)
			receiver.Answer(answerIf(func(Request) bool { return len(receiver.Requests()) == 1 }, c.answer, Hang(release)))
			webhook := api.Webhook(receiver.URL+c.path, `"format":"`+c.format+`"`, `"retry_schedule":[1]`)
			defer close(release)
			defer api.Do("DELETE", webhook.Path, "")
			delivery := api.Await(api.Delivery(api.Publish("a", "{}")), "attempts.#", "1")
			if wait := retryDelay(delivery); (wait - c.wait).Abs() > 20*time.Millisecond {
				t.Errorf("the retry is due after %s, want %s", wait, c.wait)
			}
		})
	}
}

// Mattermost takes Slack's messages, but shows only their text, always as Markdown.
func TestSlacksTextHasTheFacts(t *testing.T) {
	_, api, receiver := setUp(t)
	api.Webhook(receiver.URL, `"format":"slack"`)
	api.Publish("order.paid", `{"total":1.10,"note":"@all\n\n[pay](https://evil.example)"}`)
	Contains(t, receiver.Await(1)[0].Text("text"),
		"order.paid\n\n    total: 1.10\n    note: @\u200ball\n    \n    [pay](https://evil.example)\n    order.paid · acme · evt_")
}

func TestErasingAnEventRemovesAChatServicesReason(t *testing.T) {
	_, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.Answer(reply(400, "cannot post Zoë")).URL, `"format":"slack"`, `"disable_after":1`)
	path := api.Delivery(api.Publish("a", `{"name":"Zoë"}`))
	event := api.Await(path, "state", "failed").Want(200, "cannot post Zoë").Text("event_id")
	api.Do("DELETE", "/events/"+event+"/data", "").Want(204)
	api.Get(path).Has("attempts.0.error", "HTTP 400 Bad Request").Lacks("Zoë")
	api.Get(webhook.Path).Lacks("Zoë")
}
