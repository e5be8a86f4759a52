package jobs_test

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func replyJSON(status int, body string, header ...string) Answer {
	return reply(status, body, append([]string{"Content-Type", "application/json"}, header...)...)
}

// Each of these reports whether a request has the secret in one way, and in no other.
func inRawBasic(r Request) bool {
	_, secret, _ := (&http.Request{Header: r.Header}).BasicAuth()
	return secret == clientSecret && !formOf(r).Has("client_id")
}

func inForm(r Request) bool {
	return formOf(r).Get("client_secret") == clientSecret && r.Header.Get("Authorization") == ""
}

func formOf(r Request) url.Values {
	form, _ := url.ParseQuery(string(r.Body))
	return form
}

func answerIf(matches func(Request) bool, then, otherwise Answer) Answer {
	return func(ctx context.Context, w http.ResponseWriter, r Request) {
		if matches(r) {
			then(ctx, w, r)
		} else {
			otherwise(ctx, w, r)
		}
	}
}

// The rows that name a provider have the shape of its responses, as its documentation or its users show them.
func TestTokenEndpointResponses(t *testing.T) {
	s, api, _ := setUp(t)
	const token = "the-token"
	with := func(members string, headers ...string) Answer {
		return replyJSON(200, `{"access_token":"`+token+`",`+members+`}`, headers...)
	}
	good := with(`"expires_in":600`)
	for _, c := range []struct {
		name   string
		answer Answer
		// asked counts the requests of the first attempt, if that is not 1.
		asked int
		// Either the token is used for about this long, or the attempt fails with this error.
		life    time.Duration
		failure string
	}{
		{name: "Blue Button: a fraction", answer: with(`"expires_in":1799.5`), life: 30 * time.Minute},
		{name: "Entra v1: strings", answer: with(`"token_type":"Bearer","expires_in":"599","expires_on":"1597522331"`), life: 10 * time.Minute},
		{name: "only a time of expiry, by another clock", answer: with(`"expires_on":"1577837400"`, "Date", "Wed, 01 Jan 2020 00:00:00 GMT"), life: 10 * time.Minute},
		{name: "a life of 0", answer: with(`"expires_in":0`), life: time.Hour},
		{name: "a life of -1", answer: with(`"expires_in":-1`), life: time.Hour},
		{name: "a life of null", answer: with(`"expires_in":null`), life: time.Hour},
		{name: "a life that overflows", answer: with(`"expires_in":1e30`), life: 24 * time.Hour},
		{name: "other fields of odd types", answer: with(`"token_type":1,"error":false,"scope":["a"]`), life: time.Hour},
		{name: "koa-oauth-server: JSON labelled as text", answer: with(`"expires_in":600`, "Content-Type", "text/plain"), life: 10 * time.Minute},
		{name: "a byte-order mark", answer: replyJSON(200, "\ufeff"+`{"access_token":"the-token"}`), life: time.Hour},
		{name: "a form labelled as HTML", answer: replyJSON(200, "expires_in=600&access_token=the-token\n", "Content-Type", "text/html"), life: 10 * time.Minute},

		{name: "Basic alone, not decoded", answer: answerIf(inRawBasic, good, replyJSON(401, `{"error":"invalid_client"}`)), asked: 3, life: 10 * time.Minute},
		{name: "Basic alone, and a crash without it", answer: answerIf(inRawBasic, good, answerIf(inForm, Status(500), Status(401))), asked: 3, life: 10 * time.Minute},
		{name: "Keycloak 16: Basic not decoded", answer: answerIf(inForm, good, replyJSON(401, `{"error":"unauthorized_client"}`)), asked: 2, life: 10 * time.Minute},
		{name: "Authentik: Basic not decoded", answer: answerIf(inForm, good, replyJSON(400, `{"error":"invalid_grant"}`)), asked: 2, life: 10 * time.Minute},
		{name: "the form alone, and errors with 200", answer: answerIf(inForm, good, replyJSON(200, `{"error":"invalid_client"}`)), asked: 2, life: 10 * time.Minute},

		{
			name: "GitHub: an error in a form, with 200", answer: replyJSON(200, "error=incorrect_client_credentials&error_description=Not+so"), asked: 3,
			failure: "HTTP 200 OK (incorrect_client_credentials: Not so), with no access token that can be used",
		},
		{
			name: "Okta: its own error fields", answer: replyJSON(400, `{"errorCode":"invalid_client","errorSummary":"Invalid value for 'client_id' parameter."}`), asked: 3,
			failure: "HTTP 400 Bad Request (invalid_client: Invalid value for 'client_id' parameter.)",
		},
		{
			name: "Entra: an unknown resource", answer: replyJSON(400, `{"error":"invalid_resource","error_description":"AADSTS500011: Not found.\r\nTrace ID: 1"}`),
			failure: "HTTP 400 Bad Request (invalid_resource: AADSTS500011: Not found.)",
		},
		{
			name: "the real reason comes second", asked: 3,
			answer:  answerIf(inForm, replyJSON(403, `{"error":"access_denied","error_description":"No client grant"}`), Status(401)),
			failure: "HTTP 401 Unauthorized; with the secret in the form, HTTP 403 Forbidden (access_denied: No client grant)",
		},
		{name: "an error object", answer: replyJSON(404, `{"error":{"status":"NOT_FOUND","message":"No such path"}}`), failure: "HTTP 404 Not Found (NOT_FOUND: No such path)"},
		{name: "JSON that is cut short", answer: replyJSON(200, `{"access_token":"the-tok`), failure: "HTTP 200 OK, with no access token that can be used"},
		{
			name: "an echo of each header", asked: 3,
			answer: func(ctx context.Context, w http.ResponseWriter, r Request) {
				replyJSON(401, fmt.Sprintf(`{"message":%q}`, cmp.Or(r.Header.Get("Authorization"), "none")))(ctx, w, r)
			},
			failure: "HTTP 401 Unauthorized (Basic [redacted]); with the secret in the form, HTTP 401 Unauthorized (none); " +
				"with the secret in a Basic header without URL encoding, HTTP 401 Unauthorized (Basic [redacted])",
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			idp, receiver := NewReceiver(t).Answer(c.answer), NewReceiver(t)
			webhook := api.Webhook(receiver.URL, credentials(idp.URL, "c"))
			asked := cmp.Or(c.asked, 1)
			attemptAfter := func(wait time.Duration, wantAsked int) Response {
				s.Clock.Advance(wait)
				result := api.Post(webhook.Path+"/test", "")
				if got := len(idp.Requests()); got != wantAsked {
					t.Errorf("%s later, the provider has had %d requests, want %d", wait, got, wantAsked)
				}
				return result
			}
			result := attemptAfter(0, asked)
			if c.failure != "" {
				if got := result.Text("error"); got != "the token endpoint at 127.0.0.1 failed: it answered "+c.failure {
					t.Errorf("the error is %q", got)
				}
				return
			}
			if sent := receiver.Requests(); len(sent) != 1 || sent[0].Header.Get("Authorization") != "Bearer "+token {
				t.Fatalf("the token was not sent: %s", result.Body)
			}
			attemptAfter(c.life-2*time.Minute, asked)
			attemptAfter(2*time.Minute, asked+1) // in the style that has worked
		})
	}
}

func TestABase64SecretReachesAProviderThatDoesNotDecodeBasic(t *testing.T) {
	_, api, receiver := setUp(t)
	const secret = "c2VjcmV0MQ=="
	hasSecret := func(r Request) bool {
		_, sent, _ := (&http.Request{Header: r.Header}).BasicAuth()
		return sent == secret
	}
	idp := NewReceiver(t).Answer(answerIf(hasSecret, issueToken, replyJSON(401, `{"error":"invalid_client"}`)))
	api.Webhook(receiver.URL, fmt.Sprintf(`"oauth2":{"token_url":%q,"client_id":"c","client_secret":%q}`, idp.URL, secret))
	api.Await(api.Delivery(api.Publish("a", "{}")), "attempts.#", "1").Has("state", "succeeded")
}

func TestATokenThatGetsA403IsReplacedForTheNextAttempt(t *testing.T) {
	s, api, receiver := setUp(t)
	idp := NewReceiver(t).Answer(replyJSON(200, `{"access_token":"revoked"}`))
	isRevoked := func(r Request) bool { return r.Header.Get("Authorization") == "Bearer revoked" }
	api.Webhook(receiver.Answer(answerIf(isRevoked, Status(403), Status(200))).URL, credentials(idp.URL, "c"), `"retry_schedule":[300]`)
	path := api.Delivery(api.Publish("a", "{}"))
	waiting := api.Await(path, "attempts.#", "1")
	idp.Answer(issueToken)
	skipToRetry(t, s, waiting)
	api.Await(path, "attempts.#", "2").Has("state", "succeeded")
}

func TestAProviderThatGivesNoTokenIsLeftAlone(t *testing.T) {
	s, api, receiver := setUp(t)
	idp := NewReceiver(t).Answer(replyJSON(429, "", "Retry-After", "600"))
	webhook := api.Webhook(receiver.URL, credentials(idp.URL, "c"), `"retry_schedule":[300]`)
	failTwice := func(reason string) (last Response) {
		for range 2 {
			last = api.Await(api.Delivery(api.Publish("a", "{}")), "attempts.#", "1").Want(200, reason)
		}
		return last
	}
	if wait := retryDelay(failTwice("HTTP 429")); wait < 9*time.Minute {
		t.Errorf("the retry is due after %s", wait)
	}
	idp.Exactly(1)

	idp.Answer(Status(401))
	api.Post(webhook.Path+"/test", "").Want(200, "HTTP 401")
	failTwice("HTTP 401")
	idp.Exactly(1 + 3)

	idp.Answer(issueToken)
	s.Clock.Advance(11 * time.Minute)
	receiver.Await(4)
}

func TestATokenExpiresThoughTheClockIsSetBack(t *testing.T) {
	s, api, receiver := setUp(t)
	idp := NewReceiver(t).Answer(replyJSON(200, `{"access_token":"brief","expires_in":0.2}`))
	webhook := api.Webhook(receiver.URL, credentials(idp.URL, "c"))
	s.Clock.Advance(time.Hour)
	api.Post(webhook.Path+"/test", "").Has("ok", "true")
	s.Clock.Advance(-time.Hour)
	time.Sleep(200 * time.Millisecond)
	api.Post(webhook.Path+"/test", "").Has("ok", "true")
	idp.Exactly(2)
}

func TestTheResourceIsSentToTheTokenEndpoint(t *testing.T) {
	s, api, receiver := setUp(t)
	idp := NewReceiver(t).Answer(issueToken)
	webhook := api.Webhook(receiver.URL, credentials(idp.URL, "c"))
	for i, resource := range []string{"", "https://api.example.com/?a=1&b", "urn:other"} {
		change := fmt.Sprintf(`{"oauth2":{"token_url":%q,"client_id":"c","audience":"us","resource":%q}}`, idp.URL, resource)
		api.Do("PATCH", webhook.Path, change).Want(200).Has("oauth2.resource", resource)
		api.Post(webhook.Path+"/test", "").Has("ok", "true")
		if form := formOf(idp.Await(i + 1)[i]); form.Get("resource") != resource || form.Has("resource") != (resource != "") || form.Get("audience") != "us" {
			t.Errorf("the provider got %s", form)
		}
	}
	s.User("admin@example.com", models.RoleAdmin, "acme").Open("/audit").Want(200, "Resource", "urn:other")
	tooLong := fmt.Sprintf(`{"oauth2":{"token_url":%q,"client_id":"c","resource":%q}}`, idp.URL, strings.Repeat("r", 10_000))
	api.Do("PATCH", webhook.Path, tooLong).Want(422, "oauth2.resource")
}
