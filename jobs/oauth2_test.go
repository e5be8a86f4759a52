package jobs_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

const clientSecret = "s3cret+with/odd:chars%"

func credentials(tokenURL, client string) string {
	return fmt.Sprintf(`"oauth2":{"token_url":%q,"client_id":%q,"client_secret":%q,"scopes":["hooks:write"]}`, tokenURL, client, clientSecret)
}

const provider = `import { createServer } from "node:http";
import Provider from "oidc-provider";
const client = (client_id, token_endpoint_auth_method) => ({
  client_id, token_endpoint_auth_method, client_secret: process.argv[2], scope: "hooks:write",
  grant_types: ["client_credentials"], redirect_uris: [], response_types: [],
});
const server = createServer().listen(0, "127.0.0.1", () => {
  const url = "http://127.0.0.1:" + server.address().port;
  const provider = new Provider(url, {
    clients: [client("basic", "client_secret_basic"), client("form", "client_secret_post")],
    scopes: ["hooks:write", "other"],
    ttl: { ClientCredentials: 600 },
    features: { clientCredentials: { enabled: true }, introspection: { enabled: true }, revocation: { enabled: true } },
  });
  provider.on("grant.success", () => console.log("issued a token"));
  server.on("request", provider.callback());
  console.log("Listening on " + url);
});`

func TestOAuth2WithARealProvider(t *testing.T) {
	Slow(t)
	t.Parallel()
	idp := Node(t, provider, clientSecret).Start(t).Listening()
	s := Start(t)
	api, receiver := s.API.Account("acme"), NewReceiver(t)
	ask := func(path, token string) Response {
		form := Form("token", token, "client_id", "form", "client_secret", clientSecret)
		return idp.API.As("").Unchecked().With("Content-Type", "application/x-www-form-urlencoded").Post(path, form).Want(200)
	}
	tokenOf := func(r Request) string { return strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ") }
	receiver.Answer(func(_ context.Context, w http.ResponseWriter, r Request) {
		if ask("/token/introspection", tokenOf(r)).Text("scope") != "hooks:write" {
			w.WriteHeader(http.StatusUnauthorized)
		}
		fmt.Fprint(w, "you sent ", r.Header.Get("Authorization"))
	})
	wantIssued := func(n int) {
		t.Helper()
		api.Drain()
		if got := strings.Count(idp.Output(), "issued a token"); got != n {
			t.Fatalf("%d tokens were issued, want %d", got, n)
		}
	}
	webhook := api.Webhook(receiver.URL, credentials(idp.URL+"/token", "form"))
	api.PublishMany(30)
	wantIssued(1)

	ask("/token/revocation", tokenOf(receiver.Requests()[0]))
	api.PublishMany(10)
	wantIssued(2)

	s.Clock.Advance(10 * time.Minute)
	api.Publish("a", "{}")
	wantIssued(3)

	api.Do("PATCH", webhook.Path, "{"+credentials(idp.URL+"/token", "basic")+"}").Want(200)
	api.Publish("a", "{}")
	wantIssued(4)

	secrets := []string{clientSecret}
	for _, r := range receiver.Requests() {
		secrets = append(secrets, tokenOf(r))
	}
	for _, id := range api.Get("/deliveries").JSON("data.#.id").Array() {
		api.Get("/deliveries/"+id.Str).Has("state", "succeeded", "attempt_count", "1").Want(200, "you sent").Lacks(secrets...)
	}
	api.Get(webhook.Path).Has("oauth2.client_id", "basic").Lacks(secrets...)
	Lacks(t, s.Log.String(), secrets...)

	sent := len(receiver.Requests())
	for change, want := range map[string]string{
		`"client_secret":"wrong"`:                                   "HTTP 401 Unauthorized (invalid_client",
		`"client_secret":"` + clientSecret + `","scopes":["other"]`: "HTTP 400 Bad Request (invalid_scope",
	} {
		api.Do("PATCH", webhook.Path, `{"oauth2":{"token_url":"`+idp.URL+`/token","client_id":"basic",`+change+`}}`).Want(200)
		api.Post(webhook.Path+"/test", "").Has("error_class", "oauth2", "status_code", "0").Want(200, "the token endpoint at 127.0.0.1 failed", want)
	}
	receiver.Exactly(sent)
}

func issueToken(_ context.Context, w http.ResponseWriter, _ Request) {
	w.Header().Set("Content-Type", "application/json")
	_, _ = io.WriteString(w, `{"access_token":"token-of-the-mock","token_type":"bearer"}`)
}

func TestAFailingTokenEndpointIsExplainedAndRetried(t *testing.T) {
	s, api, receiver := setUp(t)
	idp := NewReceiver(t)
	webhook := api.Webhook(receiver.URL, credentials(idp.URL, "c"), `"retry_schedule":[300]`)
	setTimeout := func(seconds int) {
		api.Do("PATCH", webhook.Path, fmt.Sprintf(`{"timeout_seconds":%d}`, seconds)).Want(200)
	}
	for want, answer := range map[string]Answer{
		"it answered HTTP 503": Status(503),
		"timeout":              Hang(nil),
		"redirects are not followed": func(_ context.Context, w http.ResponseWriter, _ Request) {
			w.Header().Set("Location", receiver.URL)
			w.WriteHeader(http.StatusTemporaryRedirect)
		},
		"no access token that can be used": func(_ context.Context, w http.ResponseWriter, _ Request) {
			w.Header().Set("Content-Type", "application/json")
			_, _ = io.WriteString(w, `{"access_token":"private\r\nX-Admin: 1"}`)
		},
		"invalid_client: not [redacted]": func(_ context.Context, w http.ResponseWriter, _ Request) {
			w.Header().Set("Content-Type", "application/json")
			w.WriteHeader(http.StatusUnauthorized)
			fmt.Fprintf(w, `{"error":"invalid_client","error_description":"not %s","more":"private"}`, clientSecret)
		},
	} {
		idp.Answer(answer)
		if want == "timeout" {
			setTimeout(1)
		}
		result := api.Post(webhook.Path+"/test", "").Has("error_class", "oauth2").Want(200, "the token endpoint at 127.0.0.1 failed", want)
		setTimeout(10)
		api.Get("/deliveries/"+result.Text("delivery_id")).Lacks("private", clientSecret)
	}
	api.Get("/deliveries?status=oauth2").Has("data.#", "5")

	idp.Answer(Status(503))
	path := api.Delivery(api.Publish("a", "{}"))
	waiting := api.Await(path, "attempts.#", "1")
	receiver.Exactly(0)
	idp.Answer(issueToken)
	skipToRetry(t, s, waiting)
	api.Await(path, "state", "succeeded")
}

func TestAReceiverThatRejectsEveryTokenGetsOneRequestPerAttempt(t *testing.T) {
	_, api, receiver := setUp(t)
	idp := NewReceiver(t).Answer(issueToken)
	webhook := api.Webhook(receiver.Answer(Status(401)).URL, credentials(idp.URL, "c"))
	for range 2 {
		api.Post(webhook.Path+"/test", "").Has("status_code", "401", "error_class", "status")
	}
	receiver.Exactly(2)
	idp.Exactly(2)
}

func TestTheTokenEndpointIsGuarded(t *testing.T) {
	_, api, receiver := setUp(t, func(c *server.Config) { c.AllowNetwork = nil })
	idp := NewReceiver(t).Answer(issueToken)
	webhook := api.Webhook(receiver.URL, credentials(idp.URL, "c"))
	api.Post(webhook.Path+"/test", "").Has("error_class", "oauth2").Want(200, "blocked")
	idp.Exactly(0)
}
