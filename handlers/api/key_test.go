package api_test

import (
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestKeysExpireAndShowTheirLastUse(t *testing.T) {
	s, api, _ := setUp(t)
	api.Post("/keys", `{"name":"k","expires_at":"2020-01-01T00:00:00Z"}`).Want(422, "expires_at: enter a time in the future")
	end := s.Clock.Now().Add(time.Hour).UTC().Truncate(time.Second)
	created := api.Post("/keys", `{"name":"k","expires_at":"`+end.Format(time.RFC1123)+`"}`).Has("expires_at", end.Format(time.RFC3339), "last_used_at", "")
	key := api.As(created.Text("key"))
	s.Clock.Advance(30 * time.Minute)
	visitor := NewVisitor(t, s.URL).Enter(key.Post("/portal_links", "").Text("url"))
	used := api.Get("/keys").JSON("data.0.last_used_at").Time()
	if left := end.Sub(used).Round(5 * time.Minute); left != 30*time.Minute {
		t.Errorf("it was last used at %s", used)
	}

	s.Clock.Advance(30 * time.Minute)
	key.Do("GET", "/webhooks", "").Want(401, "the API key expired on")
	visitor.Open("/overview").Lacks("Overview")
	s.Restart(func() {})
	s.API.In("acme").Get("/keys").Has("data.0.last_used_at", used.Format(time.RFC3339Nano))

	s.API.In("acme").Post("/keys", `{"name":"lasting","expires_at":"9999-12-31T23:59:59Z"}`).Want(201)
	owner := s.User("owner@example.com", models.RoleOwner, "acme")
	owner.Submit("/keys", "name", "monthly", "expires_in", "30").Want(200, "Expired", "in 30 days", " years", "Not seen", "30 min ago")
}

// countAccepted counts the requests that get through, of a burst that is longer than the rate allows.
func countAccepted(t *testing.T, s *Server, keys ...API) (count, most int) {
	t.Helper()
	start := s.Clock.Now()
	for i := range 30 {
		if r := keys[i%len(keys)].Do("GET", "/webhooks", ""); r.Status == 200 {
			count++
		} else if r.Want(429, "the limit for this key is 3 a second").Header.Get("Retry-After") != "1" {
			t.Errorf("Retry-After is %q", r.Header.Get("Retry-After"))
		}
	}
	return count, 3 + int(3*s.Clock.Now().Sub(start).Seconds())
}

func TestKeyRate(t *testing.T) {
	s, api, _ := setUp(t, func(c *server.Config) { c.KeyRate = 3 })
	secret := api.Post("/keys", `{"name":"a"}`).Text("key")
	nodes := []API{api.As(secret)}
	if OnPostgres() {
		second := Start(t, func(c *server.Config) { *c = s.Config; c.Listen = "127.0.0.1:0" })
		nodes = append(nodes, second.API.In("acme").As(secret))
	}
	if count, most := countAccepted(t, s, nodes...); count < 3 || count > most {
		t.Errorf("%d requests got through, want from 3 to %d", count, most)
	}
	api.As(api.Post("/keys", `{"name":"b"}`).Text("key")).Get("/webhooks")
	api.As(api.Post("/keys", `{"name":"p","role":"publisher"}`).Text("key")).PublishMany(30)
	s.Clock.Advance(time.Second)
	nodes[0].Get("/webhooks")
}

func TestReaderAndMetricsKeys(t *testing.T) {
	s, api, _ := setUp(t, func(c *server.Config) { c.KeyRate = 3 })
	owner, admin := s.User("owner@example.com", models.RoleOwner, "acme"), s.User("admin@example.com", models.RoleAdmin)
	owner.Open("/keys").Want(200, `value="reader"`).Lacks(`value="publisher"`)
	created := owner.Submit("/keys", "name", "Dashboard", "role", "reader")
	reader := api.As(created.Revealed())
	reader.Get("/deliveries")
	reader.Post("/keys", `{"name":"more"}`).Want(403, "the reader role may not")
	Eventually(t, "the rate limit", func() bool { return reader.Do("GET", "", "").Status == 429 })
	owner.Submit(created.Find(`/keys/key_\w+/revoke`)).Want(200, "The key was revoked")
	reader.Do("GET", "/deliveries", "").Want(401)

	admin.Open("/admin/keys").Want(200, `value="metrics"`)
	metrics := s.API.As(admin.Submit("/admin/keys", "name", "Prometheus", "role", "metrics").Revealed())
	metrics.Get("/metrics").Want(200, "sealpost_deliveries_pending 0")
	for _, path := range []string{"/api/v1/event_types", "/api/v1/accounts/acme", "/api/v1/accounts/nobody"} {
		metrics.Do("GET", path, "").Want(403, "only /metrics")
	}
	s.API.Do("DELETE", "/api/v1/keys/"+s.API.Get("/api/v1/keys").Has("data.0.role", "metrics").Text("data.0.id"), "").Want(204)
	metrics.Do("GET", "/metrics", "").Want(401, "revoked")

	api.Post("/keys", `{"name":"k","role":"metrics"}`).Want(422, "choose account, reader or publisher here")
	s.API.Post("/api/v1/keys", `{"name":"k","role":"reader"}`).Want(422, "choose publisher, admin or metrics here")
}
