package svix_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// setUp returns a server, a client whose paths are within the application with the uid "acme", and a receiver.
func setUp(t *testing.T, options ...func(*server.Config)) (*Server, API, *Receiver) {
	t.Helper()
	t.Parallel()
	s := Start(t, options...)
	s.API.Post("/api/v1/app", `{"name":"Acme","uid":"acme"}`).Want(201)
	return s, in(s.API, "acme"), NewReceiver(t)
}

func in(api API, app string) API {
	root, _, _ := strings.Cut(api.Base, "/api/")
	api.Base = root + "/api/v1/app/" + app
	return api
}

// addEndpoint creates one with a uid, and returns its id. Each field is a JSON member.
func addEndpoint(app API, uid, url string, fields ...string) string {
	members := append([]string{fmt.Sprintf(`"uid":%q,"url":%q`, uid, url)}, fields...)
	return app.Post("/endpoint", "{"+strings.Join(members, ",")+"}").Want(201).Text("id")
}

// send creates a message with an event id, which is also its payload's "id", and returns its own id.
func send(app API, eventID string, fields ...string) string {
	members := append([]string{fmt.Sprintf(`"eventType":"user.signup","eventId":%q,"payload":{"id":%[1]q}`, eventID)}, fields...)
	return app.Post("/msg", "{"+strings.Join(members, ",")+"}").Want(202).Text("id")
}
