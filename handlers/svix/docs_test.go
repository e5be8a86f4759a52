package svix_test

import (
	"strconv"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestTheFirstExampleRuns(t *testing.T) {
	s, app, receiver := setUp(t)
	addresses := strings.NewReplacer("http://127.0.0.1:8080", s.URL, "http://127.0.0.1:9000", receiver.URL)
	command := Node(t, addresses.Replace(Example(t, "guides/svix.md", "Use an SDK", "js")))
	command.Env = []string{"SEALPOST_KEY=" + AdminKey}
	command.Run(t).Want(t, 0)
	secret := app.Get("/endpoint/" + app.Get("/endpoint").Text("data.0.id") + "/secret").Text("key")
	if got := receiver.Await(1)[0]; !verifies(t, secret, got) {
		t.Errorf("the receiver got %s with %v", got.Body, got.Header)
	}
}

// Another Sealpost stands in for the Svix server.
func TestTheScriptMovesEndpointsWithTheirSecrets(t *testing.T) {
	Slow(t)
	from, old, receiver := setUp(t)
	to := Start(t)
	for i := range 60 { // more than a page
		from.API.Post(types, `{"name":"type`+strconv.Itoa(i)+`","description":"","featureFlag":"beta"}`).Want(201)
	}
	addEndpoint(old, "main", receiver.URL, `"eventTypes":["user.signup"],"channels":["eu"],"headers":{"X-Token":"hidden"}`)
	unnamed := old.Post("/endpoint", `{"url":"`+receiver.URL+`","disabled":true}`).Want(201).Text("id")
	command := Node(t, Example(t, "guides/svix.md", "Move from a Svix server", "js"))
	command.Env = []string{"SVIX_URL=" + from.URL, "SVIX_KEY=" + AdminKey, "SEALPOST_URL=" + to.URL, "SEALPOST_KEY=" + AdminKey}
	for range 2 {
		command.Run(t).Want(t, 0, "main: set these headers again: X-Token")
	}

	to.API.Get(types+"?limit=250").Has("data.#", "60", "data.0.featureFlag", "beta")
	app := in(to.API, old.Get("").Text("id"))
	app.Get("").Has("uid", "acme")
	app.Get("/endpoint").Has("data.#", "2")
	app.Get("/endpoint/"+unnamed).Has("disabled", "true")
	app.Get("/endpoint/main").Has("eventTypes", `["user.signup"]`, "channels", `["eu"]`)
	send(app, "m", `"channels":["eu"]`)
	if got := receiver.Await(1)[0]; !verifies(t, old.Get("/endpoint/main/secret").Text("key"), got) || strings.Contains(got.Header.Get("svix-signature"), " ") {
		t.Errorf("the old secret does not sign alone: %v", got.Header)
	}
}
