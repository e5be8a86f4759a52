package compat_test

import (
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestBBServer(t *testing.T) {
	t.Parallel()
	s, receiver := Start(t), NewReceiver(t)
	account := s.API.Account("acme")
	account.Do("PUT", "", `{"number":42}`).Want(200)
	foreign := account.Get(account.Webhook(receiver.URL, `"event_types":["other"]`).Path).Text("number")
	api := s.API.As(account.Post("/keys", `{"name":"k"}`).Text("key"))
	const base = "/apiv1/users/42/service_webhooks"
	with := func(members string) string {
		return `{"url":"` + receiver.URL + `","secret":"hunter2","event_key":"certificate.issued"` + members + `}`
	}

	created := api.Post(base, with(`,"scope":{"type":"cert_id","cert_id":123}`)).Want(200).Lacks("hunter2", "secret").
		Has("data.user_id", "42", "data.event_key", "certificate.issued", "data.scope", `{"type":"cert_id","cert_id":123}`, "data.enabled", "true")
	id := created.JSON("data.id").Raw
	account.Publish("certificate.issued", `{"cert_id":123}`)
	if got := receiver.Await(1)[0].Header.Get("X-BB-Webhook-Id"); got != id {
		t.Errorf("the webhook is %s in the API and %s on the wire", id, got)
	}
	for _, invalid := range []string{`{"type":"planet"}`, `{"type":"cert_id","cert_id":"x"}`, `{"type":"domain"}`, `"all"`, `null`} {
		api.Post(base, with(`,"scope":`+invalid)).Want(200).Has("data.scope", `{"type":"all"}`)
	}
	api.Get(base).Has("meta", `{"total":6,"offset":0,"limit":50}`, "data.0.id", id)
	api.Get(base+"?offset=5&limit=2").Has("data.#", "1", "meta.total", "6")
	api.Do("PUT", base+"/"+id, `{"secret":"new","enabled":false,"id":1}`).Want(200).Has("data.enabled", "false", "data.scope.cert_id", "123")
	api.Get(base+"/"+id).Has("data.url", receiver.URL)
	s.User("owner@example.com", models.RoleOwner, "acme").Open("/service-webhooks").Want(200, "bbserver", "certificate 123")

	api.Do("PUT", base+"/"+id, `{"enabled":true}`).Want(400, "secret").Has("error.code", "5008")
	api.Post(base, `{"secret":"s"}`).Want(400, "url").Has("error.code", "5008")
	api.Post(base, `{"secret":"s","url":"nonsense"}`).Want(400).Has("error.code", "5000")
	api.Post(base, `{`).Want(400).Has("error.code", "5000")
	api.Do("GET", base+"?limit=0", "").Want(400).Has("error.code", "5000")
	api.As("wrong").Do("GET", base, "").Want(401).Has("error.code", "5018")
	api.Do("GET", "/apiv1/users/43/service_webhooks", "").Want(403).Has("error.code", "5022")
	api.Do("PUT", base+"/"+foreign, with("")).Want(404).Has("error.code", "5003")
	api.Do("DELETE", base+"/"+id, "").Want(204)
	api.Do("GET", base+"/"+id, "").Want(404).Has("error.code", "5003")
}

func TestBizbasics(t *testing.T) {
	t.Parallel()
	s, receiver := Start(t), NewReceiver(t)
	account := s.API.Account("acme")
	s.API.Account("other")
	api := s.API.As("").With("X-Internal-Key", account.Post("/keys", `{"name":"k","prefix":"bbas_"}`).Text("key"))

	created := api.Post("/v1/webhooks", `{"url":"`+receiver.URL+`","event_types":["member.added"],"product_id":"other"}`).Want(201, "whsec_").Has("product_id", "acme")
	id := created.Text("id")
	api.Get("/v1/webhooks").Has("data.#.id", `["`+id+`"]`).Lacks(created.Text("secret"))
	api.Post("/v1/webhooks/"+id+"/test", "").Want(200).Has("ok", "true")
	Has(t, string(receiver.Await(1)[0].Body), "test", "true", "endpoint_id", id, "product_id", "acme")

	account.Do("PATCH", "/webhooks/"+id, `{"enabled":false}`).Has("format", "bizbasics")
	api.Post("/v1/webhooks/"+id+"/enable", "").Has("enabled", "true")
	account.Publish("member.added", "{}")
	api.Await("/v1/webhooks/"+id+"/deliveries", "data.#.state", `["succeeded","succeeded"]`).Has("data.0.event_type", "member.added")
	s.User("owner@example.com", models.RoleOwner, "acme").Open("/audit").Want(200, "bizbasics API", "enabled the webhook")

	api.Post("/v1/webhooks", `{}`).Want(422, `"detail":"url`)
	s.API.Do("GET", "/v1/webhooks", "").Want(401, "X-Internal-Key")
	api.Do("DELETE", "/v1/webhooks/"+id, "").Want(204)
	api.Post("/v1/webhooks/"+id+"/test", "").Want(404)
}
