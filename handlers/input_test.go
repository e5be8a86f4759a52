package handlers_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// fixture is an installation with one object of every kind that a path can name, all with non-default values.
type fixture struct {
	*Server
	// paths fills in a route's placeholders, and document is the OpenAPI document.
	paths    *strings.Replacer
	document gjson.Result
}

func newFixture(t *testing.T) fixture {
	s := Start(t)
	api := s.API.Account("acme")
	api.Do("PUT", "", `{"name":"Acme","number":7,"uid":"own","metadata":{"a":"b"}}`).Want(200)
	const fields = `"description":"d","event_types":["never.sent"],"headers":{"X-A":"b"}`
	endpoint := api.Webhook("http://receiver.invalid", fields, `"format":"svix"`)
	vendors := api.Webhook("http://receiver.invalid", fields, `"format":"bbserver"`)
	s.API.Do("PUT", "/api/v1/formats/acme", `{"headers":{"X-A":"b"}}`).Want(200)
	s.API.Do("PUT", "/api/v1/event_types/acme", `{"description":"d","example":{"a":1}}`).Want(200)
	paths := strings.NewReplacer("{account}", "acme", "{app}", "acme", "{name}", "acme", "{user_id}", "7", "{endpoint}", endpoint.ID, "{id}", vendors.ID)
	return fixture{s, paths, gjson.Parse(s.API.Get("/api/openapi.json").Body)}
}

func (f fixture) snapshot() (all []string) {
	for _, path := range []string{"/accounts/acme", "/accounts/acme/webhooks", "/formats", "/event_types/acme", "/settings"} {
		answer := f.API.Get("/api/v1" + path).Body
		for _, changedAt := range gjson.Get(answer, "data.#.updated_at").Array() {
			answer = strings.ReplaceAll(answer, `"updated_at":`+changedAt.Raw, "")
		}
		all = append(all, answer)
	}
	return all
}

func TestAnEmptyBodyChangesNothing(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	before := f.snapshot()
	for _, route := range f.Handler.Routes() {
		method, path, _ := strings.Cut(route, " ")
		if method != "PUT" && method != "PATCH" || strings.HasSuffix(path, "/pause") { // a pause needs no members
			continue
		}
		for _, body := range []string{"", " \r\n", "\ufeff", "null"} {
			if r := f.API.Do(method, f.paths.Replace(path), body); r.Status == 404 || r.Status >= 500 {
				t.Errorf("%s has not reached its object: %s", route, r.Body)
			}
			if after := f.snapshot(); !slices.Equal(after, before) {
				t.Fatalf("%s with the body %q has changed\n%s\nto\n%s", route, body, before, after)
			}
		}
	}
	f.API.Do("PUT", "/api/v1/formats/acme", "").Want(400, "the request body is empty")
}

// bodiesWith returns, for each place at any depth of a schema that has the keyword, a body with the value there.
func (f fixture) bodiesWith(value, keyword string, schema gjson.Result) (bodies []string) {
	if name, isRef := strings.CutPrefix(schema.Get(gjson.Escape("$ref")).Str, "#/components/schemas/"); isRef {
		schema = f.document.Get("components.schemas." + name)
	}
	if schema.Get(keyword).Exists() {
		bodies = append(bodies, value)
	}
	for name, member := range schema.Get("properties").Map() {
		for _, body := range f.bodiesWith(value, keyword, member) {
			bodies = append(bodies, `{"`+name+`":`+body+"}")
		}
	}
	return bodies
}

const bodySchema = "requestBody.content.application/json.schema"

func TestNullInAnArrayIsRejected(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	tried := 0
	for path, operations := range f.document.Get("paths").Map() {
		for method, operation := range operations.Map() {
			for _, body := range f.bodiesWith("[null]", "items", operation.Get(bodySchema)) {
				member := strings.Split(body, `"`)[1]
				if r := f.API.Do(strings.ToUpper(method), f.paths.Replace(path), body); r.JSON("results").Exists() { // each item has its own result
					Contains(t, r.Text("results.0.error"), "must be a JSON object")
				} else {
					r.Want(422, member+": remove the null")
				}
				tried++
			}
		}
	}
	if tried < 20 {
		t.Errorf("only %d arrays were found", tried)
	}
	f.API.Do("PATCH", f.paths.Replace("/api/v1/app/{app}/endpoint/{endpoint}"), `{"filterTypes":["a",null]}`).Want(422, "filterTypes", "remove the null")
	api := f.API.In("acme")
	api.Post("/events", `{"type":"a","data":{},"timestamp":1772618400,"Channels":["a",null]}`).Want(422, "remove the null")
	api.Get("/events/"+api.Publish("a", `{"domains":[null]}`)).Has("data", `{"domains":[null]}`)
}

func TestNullInAMapIsLeftOut(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	tried := 0
	for path, operations := range f.document.Get("paths").Map() {
		for _, method := range []string{"put", "patch"} {
			for _, body := range f.bodiesWith(`{"X-Kept":"a","X-Gone":null}`, "additionalProperties.type", operations.Get(method+"."+bodySchema)) {
				f.API.Do(strings.ToUpper(method), f.paths.Replace(path), body).Want(200, "X-Kept").Lacks("X-Gone")
				tried++
			}
		}
	}
	if tried < 4 {
		t.Errorf("only %d maps were found", tried)
	}
	f.API.Do("PATCH", f.paths.Replace("/api/v1/app/{app}/endpoint/{endpoint}"), `{"metadata":{"kept":"","gone":null}}`).Want(200).Has("metadata", `{"kept":""}`)
}

func TestEveryListChecksItsParameterNames(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	otherNames := map[string]string{
		"q": "search", "type": "event_type", "since": "after", "until": "created_before", "outcome": "state", "state": "filter[state]",
		"status": "status_code", "webhook_id": "webhookId", "event_id": "event", "cursor": "next_cursor",
		"operation_id": "operation", "object": "target", "actor": "user",
	}
	untried := maps.Clone(otherNames)
	for path, operations := range f.document.Get("paths").Map() {
		if !strings.Contains(operations.Get("get.responses.200").Raw, "schemas/List") {
			continue
		}
		path = f.paths.Replace(path)
		f.API.Get(path).Lacks("ignored_parameters")
		if strictRoute.MatchString(path) {
			f.API.Do("GET", path+"?colour=red", "").Want(422, "colour: there is no such parameter")
		} else {
			f.API.Get(path+"?colour=red&_=1&per_page=5&event_type=").Has("ignored_parameters", `["_","colour","event_type","per_page"]`)
		}
		for _, name := range operations.Get(`get.parameters.#(in=="query")#.name`).Array() {
			if name.Str != "limit" && name.Str != "total" { // neither is a filter
				f.API.Do("GET", path+"?"+name.Str+"=1&"+name.Str+"=2", "").Want(422, name.Str+": give it only once")
				f.API.Do("GET", path+"?"+strings.ToUpper(name.Str)+"=x", "").Want(422, "use "+name.Str)
				f.API.Do("GET", path+"?"+otherNames[name.Str]+"=x", "").Want(422, otherNames[name.Str]+": there is no such parameter; use "+name.Str)
				delete(untried, name.Str)
			}
		}
	}
	if len(untried) > 0 {
		t.Errorf("no list was found with %v", untried)
	}
	f.API.In("acme").Get("/events?type=a&type=a&event_type=a").Has("ignored_parameters", `["event_type"]`)
	f.API.Do("GET", "/api/v1/app/acme/msg?channel=a&channel=b", "").Want(422, "channel", "give it only once")
	f.API.Get("/api/v1/app/acme/msg?event_types=a&event_types=b")
}
