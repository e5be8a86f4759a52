package upgrade_test

import (
	"net/http"
	"testing"

	"github.com/tidwall/gjson"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// releasedSvix holds the responses of Svix's API about an application in a released database, by path.
type releasedSvix struct{ Answers map[string]string }

const (
	svixApp     = "/api/v1/app/customer-1"
	svixMessage = `{"eventType":"user.signup","eventId":"first","channels":["eu"],"payload":{"n":1.10}}`
)

// recordSvix returns nil for a program that lacks that API.
func recordSvix(t *testing.T, p *Process) *releasedSvix {
	t.Helper()
	api := p.API.Unchecked()
	if api.Do("PUT", svixApp, `{"name":"Customer","uid":"customer-1","metadata":{"plan":"é"}}`).Status == http.StatusNotFound {
		return nil
	}
	api.Post("/api/v1/event-type", `{"name":"user.signup","description":"","deprecated":true,"schemas":{"1":{"examples":[{"a":"<"}]}}}`).Want(201)
	api.Post(svixApp+"/endpoint", `{"uid":"main","channels":["eu"],"url":"`+NewReceiver(t).URL+`"}`).Want(201)
	api.Post(svixApp+"/msg", svixMessage).Want(202)
	api.Await(svixApp+"/attempt/msg/first", "data.#", "1")
	api.Post(svixApp+"/msg/first/endpoint/main/resend", "").Want(202)
	api.Await(svixApp+"/attempt/msg/first", "data.#.triggerType", "[1,0]")
	r := &releasedSvix{Answers: map[string]string{"/api/v1/event-type/user.signup": ""}}
	for _, path := range []string{"", "/endpoint/main", "/endpoint/main/secret", "/msg/first", "/attempt/msg/first"} {
		r.Answers[svixApp+path] = ""
	}
	for path := range r.Answers {
		r.Answers[path] = api.Get(path).Body
	}
	return r
}

func (r releasedSvix) check(t *testing.T, p *Process) {
	t.Helper()
	for path, old := range r.Answers {
		checkValuesKept(t, path, gjson.Parse(old), gjson.Parse(p.API.Get(path).Body))
	}
	p.API.Post(svixApp+"/msg", svixMessage).Want(409)
}
