package api_test

import (
	"strings"
	"sync"
	"testing"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestAnAccountsTimeZone(t *testing.T) {
	s, api, _ := setUp(t)
	api.Get("").Want(200, `"time_zone":null`, `"max_webhooks":null`)
	s.API.In("new").Do("PUT", "", `{"time_zone":" europe/ISLE_OF_MAN "}`).Has("time_zone", "Europe/Isle_of_Man")
	for _, removal := range []string{`""`, `" "`, "null"} {
		api.Do("PUT", "", `{"time_zone":"asia/tokyo"}`).Want(200)
		api.Do("PUT", "", `{"time_zone":"Tokyo"}`).Want(422, "time_zone: there is no such time zone; give an IANA name")
		api.Do("PUT", "", `{"name":"Other"}`).Has("time_zone", "Asia/Tokyo")
		s.API.Do("PUT", "/api/v1/app/acme", `{"name":"Svix"}`).Want(200)
		s.API.Get("/api/v1/accounts").Has(`data.#(key=="acme").time_zone`, "Asia/Tokyo")
		api.Do("PUT", "", `{"time_zone":`+removal+`}`).Want(200, `"time_zone":null`)
	}
	api.Get("/audit?limit=1").Has("data.0.changes", `[{"field":"time_zone","from":"Asia/Tokyo","to":""}]`)
}

func TestAnAccountsWebhookLimit(t *testing.T) {
	s, api, receiver := setUp(t, func(c *server.Config) { c.MaxWebhooks = 1 })
	url := `{"url":"` + receiver.URL + `"}`
	platform := api.As(s.API.Post("/api/v1/keys", `{"name":"p"}`).Text("key"))
	platform.Do("PUT", "", `{"max_webhooks":3}`).Has("max_webhooks", "3")
	var all sync.WaitGroup
	for range 8 {
		all.Go(func() { _, _ = api.Try("POST", "/webhooks", url) })
	}
	all.Wait()
	api.Get("/webhooks").Has("data.#", "3")
	other := s.API.Account("other")
	other.Webhook(receiver.URL)
	other.Post("/webhooks", url).Want(422, "limit of 1 ")

	key := api.Post("/keys", `{"name":"k"}`).Text("key")
	own := s.API.As(key).With("X-Internal-Key", key)
	for _, route := range []string{
		"POST /api/v1/accounts/acme/webhooks", "POST /api/v1/app/acme/endpoint", "PUT /api/v1/app/acme/endpoint/new",
		"POST /v1/webhooks", "POST /apiv1/users/1/service_webhooks",
	} {
		method, path, _ := strings.Cut(route, " ")
		body := url
		if strings.HasPrefix(path, "/apiv1/") {
			body = `{"url":"` + receiver.URL + `","secret":"long-enough-secret"}`
		}
		Contains(t, own.Do(method, path, body).Body, "reached its limit of 3 webhooks")
	}
	s.User("owner@example.com", models.RoleOwner, "acme").Submit("/service-webhooks", "url", receiver.URL, "event_types", "*").Want(422, "limit of 3 webhooks")

	bound := api.As(api.Post("/keys", `{"name":"b","role":"publisher"}`).Text("key"))
	for _, change := range []string{`{"max_webhooks":4}`, `{"max_webhooks":null}`} {
		bound.Do("PUT", "", change).Want(403, "may not change its limit")
		api.As(key).Do("PUT", "", change).Want(403)
	}
	bound.Do("PUT", "", `{"name":"Acme","max_webhooks":3}`).Want(200)

	api.Do("PUT", "", `{"max_webhooks":-1}`).Want(422, "max_webhooks: enter a number from 0 to")
	for limit, refusal := range map[string]string{"2": "over its limit of 2 webhooks; delete 2 first", "0": "none can be added", "null": "limit of 1 "} {
		api.Do("PUT", "", `{"max_webhooks":`+limit+`}`).Want(200)
		api.Post("/webhooks", url).Want(422, refusal)
	}
	api.Get("/webhooks").Has("data.#", "3")
}
