package svix_test

import (
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

const types = "/api/v1/event-type"

func TestDeletingATypeArchivesIt(t *testing.T) {
	s, app, receiver := setUp(t)
	const body = `{"name":"user.signup","description":"Two\r\nlines","schemas":{"1":{"title":"none"},"2":{"examples":[{"n":1.10}]}}}`
	created := s.API.Post(types, body).Want(201).Has("description", "Two\nlines")
	s.API.Get(types).Has("data.0.schemas", "")
	s.API.Get(types+"?with_content=true").Has("data.0", created.Text("@ugly"))
	addEndpoint(app, "main", receiver.URL, `"eventTypes":["user.signup"]`)
	s.API.In("acme").Post("/webhooks/main/test", `{"event_type":"user.signup"}`).Has("ok", "true")
	if got := string(receiver.Await(1)[0].Body); got != `{"n":1.10}` {
		t.Errorf("the sample is %s", got)
	}

	s.API.Do("DELETE", types+"/user.signup", "").Want(204)
	s.API.Get(types).Has("data.#", "0")
	s.API.Get(types+"?include_archived=true").Has("data.0.archived", "true")
	s.API.Get("/api/v1/event_types/user.signup").Has("hidden", "true")
	send(app, "delivered")
	receiver.Await(2)
	s.API.Post(types, `{"name":"user.signup","description":"Back"}`).Want(201).Has("archived", "false", "schemas", "", "createdAt", created.Text("createdAt"))

	s.API.Do("DELETE", types+"/user.signup?expunge=true", "").Want(204)
	s.API.Do("GET", types+"/user.signup", "").Want(404)
	app.Post("/endpoint/main/send-example", `{"eventType":"user.signup"}`).Want(404)
	app.Get("/endpoint/main").Has("eventTypes", `["user.signup"]`)
}

func TestATypeThatNobodyCreatedCanBeCreated(t *testing.T) {
	s, app, _ := setUp(t)
	s.API.Do("PATCH", "/api/v1/settings", `{"formats":["svix"],"default_format":"svix","certificates":false}`).Want(200)
	send(app, "m")
	s.API.Do("GET", types+"/subscription.created", "").Want(404) // a vendor's format has it built in
	for _, name := range []string{"user.signup", "subscription.created"} {
		s.API.Post(types, `{"name":"`+name+`","description":"Ours"}`).Want(201)
		s.API.Post(types, `{"name":"`+name+`","description":"Ours"}`).Want(409)
	}
	s.API.Get(types).Has("data.#.name", `["subscription.created","user.signup"]`)
	NewVisitor(t, s.URL).Enter(s.API.Post(grant, "").Text("url")).Open("/service-webhooks/new").Want(200, "subscription.created", "svix-signature")
}

func TestAFeatureFlagShowsATypeOnlyToThoseWhoHaveIt(t *testing.T) {
	s, _, _ := setUp(t)
	s.API.Post(types, `{"name":"beta.old","description":"","featureFlag":"beta"}`).Want(201).Has("featureFlags", `["beta"]`)
	s.API.Post(types, `{"name":"beta.new","description":"","featureFlags":["other","beta"]}`).Want(201)
	for flags, want := range map[string]string{`[]`: `[]`, `["other"]`: `["beta.new"]`, `["beta"]`: `["beta.new","beta.old"]`} {
		access := s.API.Post(grant, `{"featureFlags":`+flags+`}`).Want(200)
		s.API.As(access.Text("token")).Get(types).Has("data.#.name", want)
		page := NewVisitor(t, s.URL).Enter(access.Text("url")).Open("/event-types")
		if want == "[]" {
			page.Lacks("beta.")
		} else {
			page.Want(200, "beta.new")
		}
	}
	s.API.Do("PATCH", types+"/beta.old", `{"featureFlags":["next"],"featureFlag":"beta"}`).Want(422, "older form")
	s.API.Do("PATCH", types+"/beta.old", `{"featureFlag":null}`).Want(200).Has("featureFlags", "")
}
