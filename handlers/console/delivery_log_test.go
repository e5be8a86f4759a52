package console_test

import (
	"net/url"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func rowOf(delivery string) string { return `<tr id="` + strings.TrimPrefix(delivery, "/deliveries/") }

// startAnHour keeps a test's steps from falling into two of the hours that attempts are summed by.
func startAnHour(s *Server) {
	now := s.Clock.Now()
	s.Clock.Advance(now.Truncate(time.Hour).Add(time.Hour).Sub(now))
}

func TestTheURLNamesTheSelection(t *testing.T) {
	s, api, owner := setUp(t)
	receiver := NewReceiver(t)
	api.Webhook(receiver.URL)
	first := api.Delivery(api.Publish("order.paid", `{"order_id":4711,"note":"only-in-the-first"}`))
	api.Publish("order.paid", `{"order_id":4712,"note":"only-in-the-second"}`)
	api.Drain()

	list := owner.Open("/deliveries").Want(200, "order_id: 4711", "only-in-the-second").Lacks("only-in-the-first")
	link := list.Find(rowOf(first) + `.*?href="([^"]+)"`)
	chosen := owner.Open(link).Want(200, rowOf(first)).Lacks("only-in-the-second")
	if shown, _, _ := strings.Cut(chosen.Body, "Repeat with curl"); strings.Count(shown, "only-in-the-first") != 1 {
		t.Errorf("the body is shown %d times", strings.Count(shown, "only-in-the-first"))
	}
	Contains(t, owner.Open(link).HTML, `<span class="hl-number">4711</span>`)
	owner.With("HX-Request", "true").Get(link+"&part=detail").Want(200, "only-in-the-first").Lacks("<html", "<table")

	exact := owner.Get(chosen.Find(`href="([^"]+)" type="text/plain"`))
	if sent := owner.Get(first + "/attempts/1/body").Body; exact.Body != sent || !strings.HasPrefix(exact.Header.Get("Content-Type"), "text/plain") {
		t.Errorf("the exact bytes are %s, as %s", exact.Body, exact.Header.Get("Content-Type"))
	}
	back := owner.Submit(first+"/resend", "next", link)
	back.Want(200, "You resent this delivery")
	if back.Path != link {
		t.Errorf("resending led to %s", back.Path)
	}

	other := s.API.Account("other")
	other.Webhook(receiver.URL)
	foreign := strings.TrimPrefix(other.Delivery(other.Publish("a", `{"s":"theirs"}`)), "/deliveries/")
	owner.Open("/deliveries?selected="+foreign).Want(200, "not in the account's history").Lacks("theirs")
}

func TestTimeFiltersAndZones(t *testing.T) {
	s, api, owner := setUp(t)
	api.Webhook("http://receiver.invalid", `"enabled":false`)
	// 20:00 UTC is 05:00 on the next day in Tokyo.
	evening := time.Now().UTC().Truncate(24 * time.Hour).Add(44 * time.Hour)
	s.Clock.Advance(evening.Sub(s.Clock.Now()))
	row := rowOf(api.Delivery(api.Publish("a", "{}")))
	s.Clock.Advance(6 * time.Hour)
	day, next := evening.Format(time.DateOnly), evening.AddDate(0, 0, 1).Format(time.DateOnly)

	for query, want := range map[string]bool{
		"range=1h": false, "range=24h": true, "range=yesterday": true, "range=today": false,
		"range=yesterday&zone=Asia/Tokyo": false, "range=today&zone=Asia/Tokyo": true,
		"range=yesterday&zone=utc": true, "range=today&zone=asia/TOKYO": true, "range=today&zone=america/new_york": true,
		"since=" + day + "&until=" + day: true, "since=" + next: false, "until=" + day + "T20:00": false,
		"range=custom&until=" + day + "T20:00": true, "range=custom&until=" + day + "T19:59": false,
		"since=" + url.QueryEscape(evening.AddDate(0, 0, 1).Format("2 Jan, 00:00")): false,
		"since=" + next + "&until=" + next + "&zone=Asia/Tokyo":                     true,
		"since=" + url.QueryEscape(evening.Format(" 2 January 2006")):               true,
		"range=24h&since=" + next: true, // the form sends its hidden dates too
	} {
		if got := strings.Contains(owner.Open("/deliveries?"+query).Want(200).Body, row); got != want {
			t.Errorf("%s: the row is there: %t", query, got)
		}
	}

	// A link means the same to a reader in another zone, who sees it in their own.
	inTokyo := Visitor{API: owner.With("Cookie", "sealpost_zone=Asia/Tokyo")}
	inTokyo.Open("/deliveries?since="+day+"&until="+day).
		Want(200, row, ">05:00:0", "JST", "20:00:0", `value="`+day+` 09:00"`, `value="`+next+` 08:59"`, `name="zone" value="Asia/Tokyo"`)
	Visitor{API: owner.With("Cookie", "sealpost_zone=../etc")}.Open("/deliveries").Want(200, `name="zone" value="UTC"`)
}

func TestResendingWhatCannotBeResentStaysOnTheList(t *testing.T) {
	_, api, owner := setUp(t)
	api.Webhook("http://receiver.invalid", `"enabled":false`, `"description":"Paused"`)
	id := strings.TrimPrefix(api.Delivery(api.Publish("a", "{}")), "/deliveries/")
	owner.Open("/deliveries").Want(200, id).Lacks(`name="delivery"`)
	for _, path := range []string{"/deliveries/resend", "/deliveries/" + id + "/resend"} {
		owner.Submit(path, "delivery", id, "next", "/deliveries?state=skipped").
			Want(200, `Nothing was resent, because the webhook "Paused" is disabled`, "note bad", rowOf(id))
	}
}

func TestBadFiltersAreExplained(t *testing.T) {
	_, _, owner := setUp(t)
	for query, want := range map[string]string{
		"status=abc":                        "Response: Enter a code like 404, a class like 5xx, or one of these errors: status, redirect,",
		"state=done":                        "State: Choose pending,",
		"since=sometime&status=abc":         "From: Enter a date like 2026-03-04, or a time like 2026-03-04 09:15. Response: Enter a code",
		"since=2026-03-05&until=2026-03-04": "Until: Enter a time that is after the start.",
		"range=today&zone=Mars/Base":        "Time zone: There is no time zone",
		"range=soon":                        "Time: Choose one from the list.",
	} {
		text := owner.Open("/deliveries?"+query).Want(422, `class="filters"`, "Clear the filters").Words()
		Contains(t, text, want)
		Lacks(t, text, "[", "No deliveries")
	}
}

func TestChartsLeadToTheDeliveriesThatTheyCount(t *testing.T) {
	s, api, owner := setUp(t)
	receiver := NewReceiver(t).Answer(Status(500))
	webhook := api.Webhook(receiver.URL, `"retry_schedule":[0,0,0]`)
	startAnHour(s)
	failed := api.Delivery(api.Publish("a", "{}"))
	fixed := api.Delivery(api.Publish("a", "{}"))
	api.Drain()
	ping := "/deliveries/" + api.Post(webhook.Path+"/test", "").Text("delivery_id")
	s.Clock.Advance(2 * time.Hour)
	receiver.Answer(Status(200))
	api.Post(fixed+"/resend", "").Want(202)
	fine := api.Delivery(api.Publish("a", "{}"))
	api.Drain()

	for _, path := range []string{"/overview", "/service-webhooks/" + webhook.ID} {
		page := owner.Open(path).Want(200, "Response time")
		for pattern, want := range map[string][]string{
			`href="([^"]+)">8 failed attempts`:                                 {failed, fixed},
			`href="([^"]+)">2 delivered`:                                       {fixed, fine},
			`href="([^"]+)" tabindex="-1" aria-label="[\d:]+ 8 failed`:         {failed, fixed},
			`href="([^"]+)" tabindex="-1" aria-label="[\d:]+ 2 delivered, 0 f`: {fixed, fine},
		} {
			list := owner.Open(page.Find(pattern)).Want(200, rowOf(want[0]), rowOf(want[1])).Lacks(rowOf(ping))
			if rows := strings.Count(list.Body, "<tr id="); rows != 2 {
				t.Errorf("%s leads to %d rows", pattern, rows)
			}
		}
	}
}

func TestEventsShowTheirOutcome(t *testing.T) {
	_, api, owner := setUp(t)
	bad := NewReceiver(t).Answer(Status(500)).URL
	api.Webhook(NewReceiver(t).URL, `"event_types":["a"]`)
	api.Webhook(bad, `"event_types":["a"]`, `"retry_schedule":[]`)
	api.Webhook(bad, `"event_types":["a"]`, `"retry_schedule":[3600]`)
	api.Webhook(bad, `"event_types":["a"]`, `"enabled":false`)
	taken, ignored := api.Publish("a", `{"invoiceId":"in_1"}`), api.Publish("b", "{}")
	api.Await("/deliveries", "data.#(attempt_count==1)#|#", "3")

	Contains(t, owner.Open("/events").Words(), "invoiceId: in_1 1 failed 1 retrying 1 skipped 1 delivered")
	owner.Open("/events?outcome=failed").Want(200, taken).Lacks(ignored)
	owner.Open("/events?outcome=none").Want(200, ignored).Lacks(taken)
	owner.Open("/events?q=IN_1").Want(200, taken).Lacks(ignored)
	if rows := strings.Count(owner.Open("/deliveries?state=retrying").Body, "<tr id="); rows != 1 {
		t.Errorf("%d deliveries are retrying", rows)
	}
}
