package console_test

import (
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

// publishInTokyo publishes at 14:00 in Tokyo, which is 05:00 UTC. It leaves the clock at 01:00 of Tokyo's next day, when it is
// still the same day in UTC.
func publishInTokyo(s *Server, api API) (event string) {
	api.Do("PUT", "", `{"time_zone":"Asia/Tokyo"}`).Want(200)
	now := s.Clock.Now()
	s.Clock.Advance(now.UTC().Truncate(24 * time.Hour).Add(29 * time.Hour).Sub(now))
	event = api.Publish("order.paid", `{"order":4711}`)
	s.Clock.Advance(11 * time.Hour)
	return event
}

func TestStaffReadAnAccountInItsTimeZone(t *testing.T) {
	s, api, _ := setUp(t)
	event := publishInTokyo(s, api)
	s.API.Account("plain")
	support := s.User("support@example.com", models.RoleSupport)
	const yesterday = "/events?account=acme&range=yesterday&zone=UTC"
	support.Open(yesterday).Want(200, "Times are yours: UTC", "acme Ltd is in Asia/Tokyo").Lacks(event)
	support.Submit("/zone", "whose", "account", "zone", "Asia/Tokyo", "next", yesterday).
		Want(200, "Times are those of acme Ltd", event, ", 14:00<", "JST", `name="zone" value="Asia/Tokyo"`)
	support.Open("/events/"+event).Want(200, "14:00:0", "JST", "Use my time")
	support.Open("/audit?account=acme").Want(200, "JST")
	for _, path := range []string{"/events?account=plain", "/failing?account=acme", "/search?q=4711", "/search?account=acme&in=plain&q=4711"} {
		support.Open(path).Want(200).Lacks("JST", "Times are")
	}

	for period, found := range map[string]bool{
		"since=yesterday+13:30&until=14:30": true, "since=yesterday&until=yesterday": true,
		"since=yesterday+14:30": false, "since=today": false, "since=00:30": false,
	} {
		page := support.Open("/events?account=acme&range=custom&zone=Asia/Tokyo&" + period).Want(200)
		if strings.Contains(page.Body, event) != found {
			t.Errorf("%s: %s", period, page.Words())
		}
	}
	for ticket, found := range map[string]bool{
		"order 4711 yesterday": true, "order 4711 yesterday at 14:20": true, "4711 at about 2:00 pm": true, "4711 yesterday 05:00 UTC": true,
		"4711 on 3 March at 09:00": true, "order 4711 today": false, "order 4711 yesterday at 05:00": false,
	} {
		for _, account := range []string{"in=acme", "account=acme"} {
			page := support.Open("/search?"+account+"&"+Form("q", ticket)).Want(200, "Times are those of acme Ltd")
			if strings.Contains(page.Body, event) != found || strings.Contains(page.Body, "a match at another time") == found {
				t.Errorf("%s: %s", ticket, page.Words())
			}
		}
	}
	chosen := support.With("HX-Request", "true").Do("GET", "/search?in=acme&range=yesterday&zone=UTC", "")
	support.Open(chosen.Header.Get("HX-Redirect")).Want(200, event)

	api.Do("PUT", "", `{"time_zone":null}`).Want(200)
	support.Open("/events?account=acme").Lacks("JST", "Times are")
	api.Do("PUT", "", `{"time_zone":"Asia/Tokyo"}`).Want(200)
	support.Submit("/zone", "whose", "own", "zone", "UTC", "next", "/events?account=acme").Want(200, "Times are yours", ">05:00:0")
	support.Submit("/zone", "whose", "account", "zone", "Mars/Base").Want(422, "no such time zone")
	if to := support.Post("/zone", Form("zone", "UTC", "next", "//elsewhere.example")).Header.Get("Location"); to != "/" {
		t.Errorf("it leads to %q", to)
	}
}

func TestAnAccountsOwnPeopleSeeTheirBrowsersTime(t *testing.T) {
	s, api, _ := setUp(t)
	publishInTokyo(s, api)
	for _, who := range []Visitor{NewVisitor(t, s.URL).SignIn(ownerEmail), NewVisitor(t, s.URL).Enter(linkTo(api))} {
		who.Open("/events").Want(200, "JST").Lacks("Times are")
		inIndia := Visitor{API: who.With("Cookie", "sealpost_zone=Asia/Kolkata; sealpost_account_zone=1")}
		inIndia.Open("/events").Want(200, "IST", ">10:30:0").Lacks("JST", "Times are")
	}
}

func TestTheAccountFormSetsAZoneAndALimit(t *testing.T) {
	s, api, _ := setUp(t)
	admin := s.User("admin@example.com", models.RoleAdmin)
	const path = "/accounts/edit?account=acme"
	admin.Submit(path, "time_zone", "Tokyo", "max_webhooks", "many").Want(422, "There is no such time zone", "Enter a whole number", `value="Tokyo"`)
	admin.Submit(path, "time_zone", " america/new york", "max_webhooks", "0").Want(200)
	api.Get("").Has("time_zone", "America/New_York", "max_webhooks", "0")
	admin.Open(path).Want(200, `value="America/New_York"`, `value="0"`)
	admin.Submit(path, "time_zone", "", "max_webhooks", "").Want(200)
	api.Get("").Want(200, `"time_zone":null`, `"max_webhooks":null`)
	admin.Open("/audit?account=acme").Want(200, "Webhook limit: from 0 to none", "Time zone: from none to America/New_York")
}
