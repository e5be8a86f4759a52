package api_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/gjson"
	"github.com/tidwall/sjson"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/internal/seeded"
)

// sendBack checks that an object is unchanged by its own response.
func sendBack(t *testing.T, api API, method, path string) {
	t.Helper()
	read := func() (body, stable string) {
		body = api.Get(path).Body
		stable, _ = sjson.Delete(body, "updated_at")
		stable, _ = sjson.Delete(stable, "paused_at")
		return body, stable
	}
	body, before := read()
	api.Do(method, path, body).Want(200)
	if _, after := read(); after != before {
		t.Errorf("%s was\n%s\nand is\n%s", path, before, after)
	}
}

func TestRuleWhatAGetReturnsCanBeSentBack(t *testing.T) {
	t.Parallel()
	seeded.Run(t, 10, func(t *testing.T, r *rand.Rand) {
		s := Start(t)
		acme, client := s.API.Account("acme"), certtest.Root().Valid("client.example")
		some := func(members ...string) (chosen []string) {
			for _, member := range members {
				if r.IntN(2) == 0 {
					chosen = append(chosen, member)
				}
			}
			return chosen
		}
		object := func(members ...string) string { return "{" + strings.Join(some(members...), ",") + "}" }
		until := fmt.Sprintf(`"until":%q`, time.Now().Add(time.Hour).Format(time.RFC3339Nano))

		s.Format("own", acmeFormat)
		acme.Do("PUT", "", object(`"uid":"u"`, `"number":77`, `"metadata":{"a":"<b>"}`, `"time_zone":"asia/tokyo"`, `"max_webhooks":50`)).Want(200)
		s.API.Do("PATCH", "/api/v1/settings", object(`"name":"Shop"`, `"accent":"#123"`, `"support_url":"help@example.com"`, `"formats":["own","svix"]`, `"certificates":false`,
			`"own_events_in_wildcard":false`, `"frame_ancestors":["https://a.example"]`, `"logo":"data:image/svg+xml,<svg xmlns='http://www.w3.org/2000/svg'/>"`)).Want(200)
		for _, name := range []string{"mine", "domain.created"} {
			s.API.Do("PUT", "/api/v1/event_types/"+name, object(`"description":"Mine"`, `"example":{"z":1.10,"a":"\/"}`, `"hidden":true`)).Want(200)
		}
		var webhooks []string
		for i := range 8 {
			kind := seeded.Pick(r, `"format":"standard"`, `"signing":"ed25519","template":["{{uid}}"]`, `"format":"slack"`, `"format":"brandssl","secret":""`, `"format":"own"`, `"format":"svix"`)
			url, auth := "https://me:hunter2@a.invalid/x?y=1", `"description":"Basic"`
			if r.IntN(2) == 0 {
				url, auth = "https://a.invalid/long-secret-path", `"oauth2":{"token_url":"https://t.invalid","client_id":"i","client_secret":"s","scopes":["a"]}`
			}
			webhooks = append(webhooks, acme.Webhook(url, append(some(fmt.Sprintf(`"uid":"w%d"`, i), `"event_types":["a.*"]`, `"scope":{"type":"cert_id","cert_id":7}`, `"channels":["eu"]`,
				`"filter":{"data":{"n":1}}`, `"retry_schedule":[]`, `"rate_limit":5`, `"ordered":true`, `"enabled":false`, `"accept_statuses":[302]`, `"metadata":{"a":"b"}`,
				`"headers":{"X-Token":"kept"}`, fmt.Sprintf(`"client_cert":%q,"client_key":%q,"ca_cert":%[1]q`, client.PEM, client.KeyPEM)), kind, auth)...).ID)
		}
		for _, path := range some("/api/v1", "/api/v1/accounts/acme", "/api/v1/accounts/acme/webhooks/"+webhooks[0]) {
			s.API.Do("PUT", path+"/pause", object(until, `"reason":"Why"`)).Want(200)
		}
		var types []string
		for _, name := range s.API.Get("/api/v1/event_types").JSON("data.#.name").Array() {
			types = append(types, name.Str)
		}
		configuration := s.API.Get("/api/v1/configuration").Body
		changes := func() int {
			return s.Count("SELECT count(*) FROM audit_entries WHERE action NOT LIKE '%paused' AND action <> 'event_type.saved'")
		}
		changesBefore, pauses := changes(), s.Count("SELECT count(*) FROM pauses")

		tried := 0
		for path, item := range gjson.Get(s.API.Get("/api/openapi.json").Body, "paths").Map() {
			for _, method := range []string{"put", "patch"} {
				if !item.Get(method).Exists() || !item.Get("get").Exists() {
					continue
				}
				names := []string{"own"}
				if strings.Contains(path, "{id}") {
					names = webhooks
				} else if strings.Contains(path, "event_types") {
					names = types
				}
				if strings.HasSuffix(path, "/pause") {
					names = names[:min(len(names), 2)] // each waits for the senders
				}
				for _, name := range names {
					sendBack(t, s.API, strings.ToUpper(method), strings.NewReplacer("{account}", "acme", "{id}", name, "{name}", name).Replace(path))
				}
				tried++
			}
		}
		if tried < 9 || changes() != changesBefore || s.Count("SELECT count(*) FROM pauses") != pauses {
			t.Errorf("%d routes were tried; a change was logged, or the pauses are others: %.1500s", tried, s.API.Get("/api/v1/audit?limit=3").Body)
		}
		s.API.Get("/api/v1/configuration").Want(200, configuration)
	})
}

func TestAnEditedResponseCanBeSentBack(t *testing.T) {
	s, api, _ := setUp(t)
	path := api.Webhook("https://a.invalid").Path
	edited, err := sjson.Set(api.Get(path).Body, "description", "New")
	Must(t, err)
	api.Do("PATCH", path, edited).Want(200).Has("description", "New")
	api.Do("PATCH", path, strings.Replace(edited, `"ordered"`, `"orderd"`, 1)).Want(422, "orderd")
	api.Do("PATCH", path, `{"paused":true}`).Want(422, "paused")

	// A client that parses the response sorts its members. That does not make the built-in sample the type's own.
	var parsed map[string]any
	Must(t, json.Unmarshal([]byte(s.API.Get("/api/v1/event_types/domain.created").Body), &parsed))
	parsed["hidden"] = true
	sorted, err := json.Marshal(parsed)
	Must(t, err)
	s.API.Do("PUT", "/api/v1/event_types/domain.created", string(sorted)).Want(200)
	s.API.Get("/api/v1/configuration").Has("event_types", `{"domain.created":{"hidden":true}}`)

	paused := api.Do("PUT", "/pause", "").Want(200).Body
	s.API.Do("PUT", "/api/v1/pause", paused).Want(422, "scope")
	api.Do("PUT", "/pause", strings.Replace(paused, `"paused":true`, `"paused":false`, 1)).Want(200).Has("paused", "false")
}
