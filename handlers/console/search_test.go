package console_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestSearchByAccountTimeAndPage(t *testing.T) {
	s, api, owner := setUp(t)
	other := s.API.Account("other")
	other.Webhook("http://shop.example.com/hook", `"enabled":false`, `"description":"Theirs"`)
	oldest := api.Publish("a", `{"domain":"old.example.com"}`)
	s.Clock.Advance(48 * time.Hour)
	for range models.MaxResults {
		api.Publish("a", `{"domain":"www.example.com"}`)
	}
	theirs := other.Publish("a", `{"domain":"example.com"}`)
	support := s.User("support@example.com", models.RoleSupport)

	first := support.Open("/search?q=example.com").Want(200, theirs, "other Ltd", "1 skipped", "Theirs").Lacks(oldest)
	support.Open(first.Find(`rel="next" href="([^"]+)"`)).Want(200, oldest).Lacks(theirs, "Theirs")
	support.Open("/search?q=example.com&range=24h&in=acme").Want(200, "www.example.com").Lacks(theirs, `rel="next"`)
	support.Open("/search?q=example.com&in=OTHER+ltd").Want(200, theirs).Lacks("www.example.com")
	support.Open("/search?q=example.com&in=oth").Want(422, "these come close: other Ltd (other)")
	support.Open("/search?q=orders+4711+and+4712").Want(200, "Nothing found", `q=4711">4711</a>`).Lacks(">and</a>")
	support.Open("/search?q=Nothing+came+for+old.example.com!").Want(200, oldest, "Showing results for “old.example.com”")
	support.Open("/search?q=Nothing+for+example.com+Yesterday.").Want(200, `value="yesterday" selected`).Lacks(theirs)
	support.Open("/search?q=Nothing+for+example.com+Yesterday.&range=today").Want(200, `value="yesterday" selected`).Lacks(theirs)
	support.Open("/search?q=Who+is+failing?").Want(200, "See who is failing")
	typed := api.Publish("order.paid", "{}")
	support.Open("/search?q=order.paid").Want(200, typed, "Showing events of this type").Lacks(theirs)

	for _, query := range []string{"example.com", "example.com&in=other", theirs, "Theirs", "other", "1"} {
		owner.Open("/search?q="+query).Want(200).Lacks("/events/"+theirs, "other Ltd", "/deliveries/dlv_", "/service-webhooks/wh_")
	}
	owner.Open("/search?q=old.example.com").Want(200, oldest)
}

func TestSearchSaysHowFarItHasLooked(t *testing.T) {
	Slow(t)
	_, api, owner := setUp(t)
	api.Webhook("http://receiver.invalid", `"enabled":false`, `"event_types":["rare"]`)
	rare := api.Publish("rare", "{}")
	api.PublishMany(2400)
	for filter, end := range map[string]string{"type=rare": rare, "type=never": "complete, and nothing matches"} {
		page := owner.Open("/events?"+filter).Want(200, "Searched back to", `hx-trigger="load"`).Lacks("No events", rare)
		owner.With("HX-Request", "true").Get(page.Find(`class="more" hx-get="([^"]+)"`)).Want(200, end).Lacks("<html", "hx-get")
		owner.Open(page.Find(`href="([^"]+)">Search further back`)).Want(200).Lacks("Search further back")
	}
}

func TestTotalOfASearchThatHasStoppedIsALowerBound(t *testing.T) {
	Slow(t)
	_, api, owner := setUp(t)
	api.Webhook("http://receiver.invalid", `"enabled":false`, `"event_types":["rare"]`)
	api.Publish("rare", `{"status":"paid"}`)
	for range 100 { // more data than one step reads
		api.Publish("common", `{"status":"paid","text":"`+strings.Repeat("x", 200_000)+`"}`)
	}
	api.Publish("rare", `{"status":"paid"}`)
	Contains(t, owner.Open("/deliveries?q=paid").Words(), "At least 1 delivery matches", "Searched back to")
	api.Get("/deliveries?q=paid&total=true").Has("total", "2")
}

func TestWhoIsFailing(t *testing.T) {
	s, api, owner := setUp(t)
	other, support := s.API.Account("other"), s.User("support@example.com", models.RoleSupport)
	support.Open("/failing").Want(200, "No webhook is failing")
	add := func(account API, name string, receiver *Receiver, fields ...string) Webhook {
		return account.Webhook(receiver.URL, append(fields, `"description":"`+name+`"`, `"event_types":["`+name+`"]`)...)
	}
	send := func(account API, name string, times int) {
		for range times {
			account.Await(account.Delivery(account.Publish(name, "{}")), "attempt_count", "1")
		}
	}
	moody, down := NewReceiver(t), NewReceiver(t).Answer(Status(503))
	add(api, "w-fine", NewReceiver(t))
	flaky := add(api, "w-flaky", moody, `"retry_schedule":[]`)
	add(other, "w-retrying", down, `"retry_schedule":[600000]`)
	add(other, "w-dead", NewReceiver(t).Answer(Status(410)))
	paused := add(other, "w-paused", down, `"retry_schedule":[]`)

	startAnHour(s)
	began := s.Clock.Now()
	send(api, "w-fine", 1)
	send(other, "w-paused", 1)
	other.Do("PATCH", paused.Path, `{"enabled":false}`).Want(200)
	send(other, "w-dead", 1)
	other.Publish("w-dead", "{}")
	for range 3 { // a quarter of its attempts, day after day
		moody.Answer(Status(502))
		send(api, "w-flaky", 1)
		moody.Answer(Status(200))
		send(api, "w-flaky", 3)
		s.Clock.Advance(20 * time.Hour)
	}
	send(other, "w-retrying", 2)

	text := support.Open("/failing").Lacks("w-fine", "w-paused").Words()
	day := began.UTC().Format("2 Jan")
	for _, row := range []string{
		`3 webhooks in 2 accounts`,
		`Disabled w-dead other Ltd HTTP 410 Gone \d days ago ` + day + `, \S+ Nothing sent 2 missed`,
		`Retrying w-retrying other Ltd HTTP 503 Service Unavailable .* 100% 2 of 2 2 waiting`,
		`Unstable w-flaky acme Ltd HTTP 502 Bad Gateway \d days ago ` + day + `, \S+ 25% 1 of 4 3 missed`,
	} {
		_, text, _ = strings.Cut(text, Matching(t, text, row))
	}
	for _, path := range []string{"/overview", "/service-webhooks", "/service-webhooks/" + flaky.ID + "/settings"} {
		owner.Open(path).Want(200, "Unstable")
	}

	s.Clock.Advance(time.Hour)
	send(api, "w-flaky", 20)
	support.Open("/failing").Lacks("w-flaky")
	owner.Open("/service-webhooks/"+flaky.ID).Want(200, "Active").Lacks("Unstable")
}

func TestFailingWebhooksArePaged(t *testing.T) {
	s, api, _ := setUp(t)
	receiver := NewReceiver(t).Answer(Status(410))
	for i := range models.DefaultPageSize + 1 {
		api.Webhook(fmt.Sprint(receiver.URL, "/", i))
	}
	api.Publish("a", "{}")
	api.Drain()
	support := s.User("support@example.com", models.RoleSupport)
	first := support.Open("/failing").Want(200, "51 webhooks in 1 account")
	second := support.Open(first.Find(`rel="next" href="([^"]+)"`)).Want(200, "First page").Lacks("Next page")
	first.Lacks(second.Find(`/service-webhooks/(wh_\w+)`))
}

func searchFor(text string) string { return "/search?q=" + url.QueryEscape(text) }

func TestSearchTakesTextAsItIsTyped(t *testing.T) {
	s, api, _ := setUp(t)
	s.API.In("chamber").Do("PUT", "", `{"name":"Ärztekammer Süd"}`).Want(200)
	webhook := api.Webhook("http://receiver.invalid/Größe", `"enabled":false`, `"description":"Überweisungen"`)
	event := api.Publish("a", `{"invoice":"INV-7"}`)
	support := s.User("support@example.com", models.RoleSupport)
	for typed, want := range map[string]string{
		"Ärztekammer": "account=chamber", "ärztekammer SÜD": "account=chamber", "überWEISUNG": webhook.ID, "GRÖSSE": webhook.ID,
		"請求書INV-7が届いていません": event, "ＩＮＶ－７": event, "請求書「ＩＮＶ－７」です。": event,
	} {
		_, results, _ := strings.Cut(support.Open(searchFor(typed)).Want(200).Body, `id="results"`)
		Contains(t, results, want)
	}
	support.Open("/search?q=INV-7&in="+url.QueryEscape("ärztekammer süd")).Want(200, "Nothing found")
}

func TestSearchSaysThatThereIsAMatchAtAnotherTime(t *testing.T) {
	s, api, owner := setUp(t)
	api.Webhook("http://receiver.invalid", `"enabled":false`)
	s.Clock.Advance(72 * time.Hour)
	event := api.Publish("a", `{"invoice":"INV-7"}`)
	s.Clock.Advance(72 * time.Hour)
	const delivery = `id="dlv_`
	for path, want := range map[string]string{
		searchFor("No INV-7 yesterday"):                 event,
		"/events?q=INV-7&range=today":                   event,
		"/deliveries?q=INV-7&until=2020-01-01&zone=UTC": delivery,
	} {
		page := owner.Open(path).Want(200, "There is a match at another time").Lacks("Nothing found", want)
		owner.Open(page.Find(`href="([^"]+)">Search at any time`)).Want(200, want)
	}
	owner.Open(searchFor("No INV-8 yesterday")).Want(200, "Nothing found").Lacks("another time")
	owner.Open("/events?q=INV-7&range=today&type=b").Want(200, "No events match").Lacks("another time")
}

func TestANumberFindsOnlyADeliveryThatWasSentWithIt(t *testing.T) {
	_, api, owner := setUp(t)
	plain, numbered := NewReceiver(t), NewReceiver(t)
	api.Webhook(plain.URL)
	api.Publish("a", "{}")
	api.Webhook(numbered.URL, `"format":"bbserver"`)
	api.Publish("a", "{}")
	number := numbered.Await(1)[0].Header.Get("X-BB-Delivery-Id")
	api.Drain()
	owner.Open(searchFor(number)).Want(200, "Delivery with this id")
	for _, typed := range []string{"00" + number, "+" + number, "1"} {
		owner.Open(searchFor(typed)).Want(200).Lacks("Delivery with this id")
	}
}
