package svix_test

import (
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

const grant = "/api/v1/auth/app-portal-access/acme"

func TestALinkAndItsTokenHaveTheSameRights(t *testing.T) {
	s, app, receiver := setUp(t)
	id := addEndpoint(app, "main", receiver.URL)
	for options, status := range map[string]int{
		`{}`: 200, `{"capabilities":["ViewBase","ManageEndpoint","CreateAttempts","ManageTransformations"]}`: 200,
		`{"readOnly":true}`: 403, `{"capabilities":["ViewBase"]}`: 403, `{"readOnly":false,"capabilities":["ViewBase"]}`: 403,
		`{"readOnly":true,"capabilities":["ViewBase","ManageEndpoint","CreateAttempts"]}`: 403,
	} {
		access := s.API.Post(grant, options).Want(200)
		visitor := NewVisitor(t, s.URL).Enter(access.Text("url"))
		visitor.Open("/service-webhooks").Want(200, id)
		visitor.Submit("/service-webhooks/" + id + "/secret").Want(status)
		holder := app.As(access.Text("token"))
		holder.Get("/endpoint/main")
		holder.Do("GET", "/endpoint/main/secret", "").Want(status)
	}
	token := s.API.Post(grant, `{"sessionId":"user 7"}`).Text("token")
	app.As(token).Get("/endpoint/main/secret")
	visitor := NewVisitor(t, s.URL).Enter(s.API.Post(grant, "").Text("url"))
	Contains(t, visitor.Open("/audit").Words(), "Portal visitor “user 7” read the secret of")
}

func TestALinkAndItsTokenEndTogether(t *testing.T) {
	s, app, _ := setUp(t)
	key := s.API.In("acme").Post("/keys", `{"name":"k"}`)
	for name, end := range map[string]func(token string, visitor Visitor){
		"logout":   func(token string, _ Visitor) { s.API.As(token).Post("/api/v1/auth/logout", "").Want(204) },
		"sign-out": func(_ string, visitor Visitor) { visitor.Submit("/logout") },
		"expiry":   func(string, Visitor) { s.Clock.Advance(time.Hour) },
	} {
		access := s.API.As(key.Text("key")).Post(grant, `{"expiry":3600}`).Want(200)
		visitor := NewVisitor(t, s.URL).Enter(access.Text("url"))
		app.As(access.Text("token")).Get("")
		end(access.Text("token"), visitor)
		app.As(access.Text("token")).Do("GET", "", "").Want(401, "has ended")
		if page := visitor.Open("/service-webhooks"); strings.Contains(page.Body, "Add webhook") {
			t.Errorf("the visit goes on after %s", name)
		}
	}

	token := s.API.As(key.Text("key")).Post(grant, "").Text("token")
	s.Clock.Advance(6 * 24 * time.Hour)
	s.Restart(func() {})
	app.As(token).Get("")
	s.API.In("acme").Do("DELETE", "/keys/"+key.Text("id"), "").Want(204)
	app.As(token).Do("GET", "", "").Want(401)
}

func TestATokenSpendsItsMakersRate(t *testing.T) {
	s, app, _ := setUp(t, func(c *server.Config) { c.KeyRate = 1 })
	key := s.API.In("acme").Post("/keys", `{"name":"k"}`).Text("key")
	holder := app.As(s.API.As(key).Post(grant, "").Want(200).Text("token"))
	Eventually(t, "a 429", func() bool { return holder.Do("GET", "", "").Text("code") == "rate_limit" })
}

func TestALinkCanBeFramedWhereTheSettingsAllowThat(t *testing.T) {
	s, _, _ := setUp(t)
	const platform = "https://app.example.com"
	s.API.Do("PATCH", "/api/v1/settings", `{"frame_ancestors":["`+platform+`"]}`).Want(200)
	page := NewVisitor(t, s.URL).Open(s.API.Post(grant, "").Text("url") + "?darkMode=auto").Want(200)
	Contains(t, page.Header.Get("Content-Security-Policy"), platform)
}
