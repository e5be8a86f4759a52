package svix_test

import (
	"strconv"
	"strings"
	"sync"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestAUidWorksInPlaceOfAnIdAndCanChange(t *testing.T) {
	s, app, receiver := setUp(t)
	id := app.Get("").Text("id")
	addEndpoint(app, "main", receiver.URL)
	s.API.In("acme").Get("").Has("key", id, "uid", "acme")
	s.API.In("acme").Do("PUT", "", `{"name":"Renamed"}`).Want(200).Has("key", id, "uid", "acme")

	app.Do("PATCH", "", `{"uid":" acme:2 "}`).Want(200).Has("id", id, "uid", "acme:2", "name", "Renamed")
	app.Do("GET", "", "").Want(404).Has("code", "not_found")
	in(s.API, "acme:2").Get("/endpoint/main")
	in(s.API, "acme:2").Do("PATCH", "", `{"uid":null}`).Want(200, `"uid":null`)
	in(s.API, id).Get("/endpoint/main")
	s.API.Post("/api/v1/app", `{"name":"Next","uid":"acme"}`).Want(201)
	app.Get("/endpoint").Has("data.#", "0")
}

func TestNoTwoAccountsShareAName(t *testing.T) {
	s, app, _ := setUp(t)
	own := s.API.Account("own")
	for _, taken := range []string{"acme", "own", app.Get("").Text("id")} {
		s.API.Post("/api/v1/app", `{"name":"x","uid":"`+taken+`"}`).Want(409, "already goes by").Has("code", "conflict")
	}
	own.Do("PUT", "", `{"uid":"acme"}`).Want(409)
	s.API.Post("/api/v1/app?get_if_exists=true", `{"name":"x","uid":"own"}`).Want(200).Has("id", "own", "name", "own Ltd")

	// A customer's own key could otherwise take the name of the next customer, and be sent their events.
	publisher := s.API.As(own.Post("/keys", `{"name":"p","role":"publisher"}`).Want(201).Text("key"))
	in(publisher, "own").Do("PATCH", "", `{"uid":"next-customer"}`).Want(403, "may not change its uid")
	publisher.In("own").Do("PUT", "", `{"uid":"next-customer"}`).Want(403)
	for _, name := range []string{"acme", "nobody"} { // neither answer says whether it exists
		in(publisher, name).Do("PUT", "", `{"name":"x"}`).Want(403, "may not create another")
		publisher.In(name).Do("PUT", "", `{"name":"x"}`).Want(404)
	}
}

func TestPutLeavesThingsWhereItFindsThemAgain(t *testing.T) {
	s, app, receiver := setUp(t)
	for _, c := range []struct{ path, body, id, uid string }{
		{"app_1srOrx2ZWZBpBUvZwXKQmoEYga2", `{"name":"Moved","uid":"moved"}`, "app_1srOrx2ZWZBpBUvZwXKQmoEYga2", "moved"},
		{"plain", `{"name":"Plain"}`, "plain", ""},
	} {
		for _, status := range []int{201, 200, 200} {
			in(s.API, c.path).Do("PUT", "", c.body).Want(status).Has("id", c.id, "uid", c.uid)
		}
	}
	created := in(s.API, "by-uid").Do("PUT", "", `{"name":"x","uid":"by-uid","metadata":{"a":"b"}}`).Want(201).Text("id")
	in(s.API, "by-uid").Do("PUT", "", `{"name":"x"}`).Want(200).Has("id", created, "uid", "by-uid", "metadata", "{}")
	in(s.API, created).Do("PUT", "", `{"name":"x"}`).Want(200).Has("uid", "")

	body := `{"url":"` + receiver.URL + `"}`
	for _, status := range []int{201, 200, 200} {
		app.Do("PUT", "/endpoint/ep_1srOrx2ZWZBpBUvZwXKQmoEYga2", body).Want(status).Has("uid", "ep_1srOrx2ZWZBpBUvZwXKQmoEYga2")
	}
	id := addEndpoint(app, "full", receiver.URL, `"description":"d","disabled":true,"channels":["a"],"eventTypes":["t"]`,
		`"rateLimit":3,"metadata":{"a":"b"},"headers":{"X-Kept":"value"}`)
	secret := app.Get("/endpoint/full/secret").Body
	app.Do("PUT", "/endpoint/full", app.Get("/endpoint/full").Body).Want(200).Has("description", "d", "rateLimit", "3", "channels.0", "a")
	app.Do("PUT", "/endpoint/"+id, body).Want(200, `"uid":null`, `"description":""`, `"disabled":false`, `"channels":null`,
		`"eventTypes":null`, `"throttleRate":null`, `"metadata":{}`)
	app.Get("/endpoint/"+id+"/secret").Want(200, secret)
	app.Get("/endpoint/"+id+"/headers").Has("sensitive", `["X-Kept"]`)
}

func TestAMessageCreatesItsApplicationOnce(t *testing.T) {
	s, _, _ := setUp(t)
	const body = `{"eventType":"a","payload":{},"application":{"name":"New","uid":"new"}}`
	in(s.API, "other").Post("/msg", body).Want(422).Has("detail.0.loc", `["body","application","uid"]`)
	in(s.API, "new").Post("/msg", `{"eventType":"a","payload":{}}`).Want(404)
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			if r, err := in(s.API, "new").Try("POST", "/msg", body); err != nil || r.Status != 202 {
				t.Errorf("%v: %d %s", err, r.Status, r.Body)
			}
		})
	}
	group.Wait()
	s.API.Get("/api/v1/app").Has("data.#.name", `["Acme","New"]`)
	in(s.API, "new").Get("/msg").Has("data.#", "8")
	s.API.Post("/api/v1/auth/app-portal-access/third", `{"application":{"name":"Third","uid":"third"}}`).Want(200)
	in(s.API, "third").Get("").Has("name", "Third")
}

func TestWhatItCreatesAppearsInTheConsole(t *testing.T) {
	s, app, receiver := setUp(t)
	app.Do("PATCH", "", `{"metadata":{"plan":"<pro>"}}`).Want(200)
	id := addEndpoint(app, "main", receiver.URL, `"channels":["eu","us"]`)
	event := send(app, "Order-77", `"channels":["asia"]`)
	admin := s.User("admin@example.com", models.RoleAdmin)
	admin.Open("/accounts?q=ACME").Want(200, "Uid: <code>acme")
	admin.Open("/service-webhooks?account=acme").Want(200, "in eu, us")
	Contains(t, admin.Open("/service-webhooks/"+id+"/settings").Words(), "Uid main", "Format Svix", "Channels eu, us")
	Contains(t, admin.Open("/events/"+event).Words(), "Not in its channels", "It took only events in eu or us.", "Uid Order-77", "Channels asia")
	admin.Open("/search?q=order-77").Want(200, event)
	admin.Open("/search?q=main").Want(200, id)
	admin.Open("/audit?account=acme").Want(200, "from the Svix API")

	admin.Open("/accounts/edit?account=acme").Want(200, `value="acme"`, "<pro>")
	admin.Submit("/accounts/edit?account=acme", "name", "Acme", "uid", "two words").Want(422, "Use up to 256")
	admin.Submit("/accounts/edit?account=acme", "name", "Acme", "uid", "renamed", "metadata", `{"a":"b"}`).Want(200, "saved")
	app = in(s.API, "renamed")
	app.Get("").Has("metadata", `{"a":"b"}`)
	admin.Open("/service-webhooks/"+id+"/edit").Want(200, `value="eu us"`, `value="main"`)
	admin.Submit("/service-webhooks/"+id, "url", receiver.URL, "format", "svix", "channels", " asia, eu asia", "uid", "first").Want(200, "saved")
	app.Get("/endpoint/first").Has("channels", `["asia","eu"]`)
	admin.Open("/events/"+event).Want(200, "It took only events in eu or us.")
}

func TestListsPageInBothDirections(t *testing.T) {
	s, app, receiver := setUp(t)
	addEndpoint(app, "main", receiver.URL, `"eventTypes":["user.signup"]`)
	for i := range 5 {
		n := strconv.Itoa(i)
		s.API.Post("/api/v1/app", `{"name":"n`+n+`"}`).Want(201)
		s.API.Post("/api/v1/event-type", `{"name":"n`+n+`","description":""}`).Want(201)
		addEndpoint(app, "n"+n, receiver.URL, `"channels":["n"]`)
	}
	for i := range 4 {
		send(app, "n"+strconv.Itoa(i))
		s.API.In("acme").Drain() // so that the attempts are in this order too
	}
	send(app, "n4", `"channels":["n"]`)
	s.API.In("acme").Drain()

	for path, want := range map[string]string{
		"/app?|name":                                             "Acme n0 n1 n2 n3 n4",
		"/app?order=descending|name":                             "n4 n3 n2 n1 n0 Acme",
		"/event-type?|name":                                      "n0 n1 n2 n3 n4 user.signup",
		"/event-type?order=descending|name":                      "user.signup n4 n3 n2 n1 n0",
		"/app/acme/endpoint?|uid":                                "n4 n3 n2 n1 n0 main",
		"/app/acme/endpoint?order=Ascending|uid":                 "main n0 n1 n2 n3 n4",
		"/app/acme/msg/?|payload.id":                             "n4 n3 n2 n1 n0",
		"/app/acme/endpoint/main/msg?|eventId":                   "n4 n3 n2 n1 n0",
		"/app/acme/msg/n4/endpoint?|uid":                         "n4 n3 n2 n1 n0 main",
		"/app/acme/attempt/endpoint/main?with_msg=1|msg.eventId": "n4 n3 n2 n1 n0",
		"/app/acme/attempt/msg/n4?|statusText":                   "success success success success success success",
	} {
		path, member, _ := strings.Cut("/api/v1"+path, "|")
		pageAt := func(iterator string) (Response, []string) {
			r := s.API.Get(path + "&limit=2&iterator=" + iterator)
			var items []string
			for _, item := range r.JSON("data.#." + member).Array() {
				items = append(items, item.Str)
			}
			return r, items
		}
		page, forwards := pageAt("")
		last := forwards
		for !page.JSON("done").Bool() {
			page, last = pageAt(page.Text("iterator"))
			forwards = append(forwards, last...)
		}
		s.API.Get(path+"&iterator="+page.Text("iterator")).Want(200, `{"data":[],"iterator":null,"prevIterator":null,"done":true}`)
		backwards := last
		for done := false; !done; done = page.JSON("done").Bool() {
			page, last = pageAt(page.Text("prevIterator"))
			backwards = append(last, backwards...)
		}
		if strings.Join(forwards, " ") != want || strings.Join(backwards, " ") != want {
			t.Errorf("%s gives %v forwards and %v backwards, want %s", path, forwards, backwards, want)
		}
	}

	// An iterator outlives its item.
	first := s.API.Get("/api/v1/app?limit=2")
	in(s.API, first.Text("data.1.id")).Do("DELETE", "", "").Want(204)
	s.API.Get("/api/v1/app?limit=1&iterator="+first.Text("iterator")).Has("data.0.name", "n1")
}
