package console_test

import (
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

// missedWebhook returns a webhook whose receiver fails until the test heals it, without retries.
func missedWebhook(t *testing.T, api API) (Webhook, *Receiver) {
	receiver := NewReceiver(t).Answer(Status(503))
	return api.Webhook(receiver.URL, `"retry_schedule":[]`, `"disable_after":0`), receiver
}

func publishAndDrain(api API, events int) {
	api.PublishMany(events)
	api.Drain()
}

func TestAConfirmationActsOnNoMoreThanItHasShown(t *testing.T) {
	s, api, owner := setUp(t)
	webhook, receiver := missedWebhook(t, api)
	const route = "POST /deliveries/resend-all"
	publishAndDrain(api, 2)
	s.Clock.Advance(50 * time.Minute)
	page := owner.Open("/deliveries/resend-all?state=missed&range=1h")
	Contains(t, page.Words(), "Resend 2 deliveries?", "Missed")
	form := formTo(t, page, route)

	// Meanwhile those two leave "the last hour", and a newer one fails.
	s.Clock.Advance(20 * time.Minute)
	publishAndDrain(api, 1)
	receiver.Answer(Status(200))
	Contains(t, form.send(owner, s).Words(), "2 deliveries have been queued to be sent")
	api.Drain()
	api.Get("/deliveries").Has("data.#.state", `["failed","succeeded","succeeded"]`)

	// A delivery that was left out on the page can take part now.
	api.Do("PATCH", webhook.Path, `{"enabled":false}`).Want(200)
	test := api.Post(webhook.Path+"/test", "").Text("delivery_id")
	form = formTo(t, owner.Open("/deliveries/resend-all?range=24h"), route)
	api.Do("PATCH", webhook.Path, `{"enabled":true}`).Want(200)
	form.send(owner, s).Want(409, "More deliveries match now", "Resend 4 deliveries?")
	api.Get("/deliveries/"+test).Has("attempt_count", "1")
}

func TestTwoPeopleWhoConfirmOneResendSendItOnce(t *testing.T) {
	s, api, owner := setUp(t)
	receiver, colleague := NewReceiver(t), s.User("colleague@example.com", models.RoleOwner, "acme")
	api.Webhook(receiver.URL)
	publishAndDrain(api, 3)
	const path, route = "/deliveries/resend-all?state=succeeded", "POST /deliveries/resend-all"
	first, second := formTo(t, owner.Open(path), route), formTo(t, colleague.Open(path), route)
	first.send(owner, s).Want(200, "Resend of 3 deliveries")
	api.Drain()
	second.send(colleague, s).Want(409, "Someone has resent")
	receiver.Exactly(6)
}

func TestSendWhatWasMissedKeepsToThePeriodOnScreen(t *testing.T) {
	s, api, owner := setUp(t)
	webhook, receiver := missedWebhook(t, api)
	publishAndDrain(api, 2)
	s.Clock.Advance(3 * time.Hour)
	publishAndDrain(api, 1)
	receiver.Answer(Status(200))
	path := "/service-webhooks/" + webhook.ID
	owner.Open(path+"/recover").Want(200, "Resend 3 deliveries?", "At any time")

	fromList := Visitor{API: owner.With("Referer", s.URL+path+"?state=failed&range=1h&zone=UTC")}
	page := fromList.Open(path + "/recover")
	page.Want(200, "Resend 1 delivery?")
	formTo(t, page, "POST /service-webhooks/{id}/recover").send(owner, s).Want(200, "You resent 1 delivery")
	api.Drain()
	api.Get("/deliveries").Has("data.#.state", `["succeeded","failed","failed"]`)
}

func TestARecoverySendsNoMoreThanItsConfirmationHasShown(t *testing.T) {
	s, api, owner := setUp(t)
	webhook, receiver := missedWebhook(t, api)
	path, route := "/service-webhooks/"+webhook.ID+"/recover", "POST /service-webhooks/{id}/recover"
	publishAndDrain(api, 2)
	first, second := formTo(t, owner.Open(path), route), formTo(t, owner.Open(path), route)
	publishAndDrain(api, 1)

	first.send(owner, s).Want(200, "You resent 2 deliveries")
	api.Drain() // they fail again, so they match again
	second.send(owner, s).Want(409, "Someone has resent", "Resend 3 deliveries?")
	receiver.Exactly(5)
}

func TestAFilteredListHasItsTotal(t *testing.T) {
	_, api, owner := setUp(t)
	api.Webhook("http://receiver.invalid", `"enabled":false`)
	api.PublishMany(models.DefaultPageSize + 3)
	api.Publish("other", "{}")
	Contains(t, owner.Open("/deliveries?state=missed&type=test.*").Words(), "53 deliveries match")
	Contains(t, owner.Open("/deliveries?type=other").Words(), "1 delivery matches")
	Contains(t, owner.Open("/deliveries/export?range=custom&since=2026-03-04+11pm&until=1am").Words(), "From 4 Mar 2026, 23:00:00 UTC, and before 5 Mar 2026, 01:01:00 UTC")
	Contains(t, owner.Open("/deliveries/export?state=missed").Words(), "Export 54 deliveries")
	owner.Open("/deliveries").Lacks("Resend all", "Cancel all")
	owner.Open("/deliveries/cancel-all").Want(422, "at least one condition")
	Contains(t, owner.Open("/deliveries/resend-all?state=missed").Words(), "There is nothing to resend", "54 are for disabled or deleted webhooks")
}

func TestTheMissedListTakesStepsPastManyCancelledDeliveries(t *testing.T) {
	Slow(t)
	_, api, owner := setUp(t)
	api.Webhook(NewReceiver(t).Answer(Status(503)).URL, `"retry_schedule":[]`, `"disable_after":0`, `"event_types":["wanted"]`)
	api.Webhook("http://receiver.invalid", `"enabled":false`)
	for range 2 {
		api.Publish("wanted", "{}") // one delivery fails, and one is skipped
		api.PublishMany(1100)
	}
	api.Publish("wanted", "{}")
	api.Drain()
	api.Await("/operations/"+api.Post("/operations", `{"action":"cancel","filter":{"type":"test.*"}}`).Want(202).Text("id"), "changed", "2200")

	Contains(t, owner.Open("/deliveries?state=missed").Words(), "6 deliveries match", "Searched back to")
	wanted := api.Get("/deliveries?type=wanted").Has("data.#", "6").Text("data.#.id")
	api.Get("/deliveries?state=missed").Has("data.#.id", wanted)
}

func TestAStalePageDoesNotBringBackWhatWasCancelled(t *testing.T) {
	s, api, owner := setUp(t)
	admin := s.User("admin@example.com", models.RoleAdmin)
	_, receiver := missedWebhook(t, api)
	publishAndDrain(api, 1)
	receiver.Answer(Status(200))
	page, route := "/deliveries/"+api.Get("/deliveries").Text("data.0.id"), "POST /deliveries/{id}/resend"
	stale := map[*Visitor]htmlForm{&owner: formTo(t, owner.Open(page), route), &admin: formTo(t, admin.Open(page), route)}
	api.Post("/operations", `{"action":"cancel","filter":{"state":"failed"}}`).Want(202)
	for who, form := range stale {
		form.send(*who, s).Want(200, "Nothing was resent", "cancelled")
	}
	owner.Open(page).Want(200, "unless an admin brings it back").Lacks("Bring back")
	receiver.Exactly(1)

	back, again := formTo(t, admin.Open(page), route), formTo(t, admin.Open(page), route)
	back.send(admin, s).Want(200, "You brought this delivery back")
	api.Drain()
	again.send(admin, s).Want(200, "Someone has brought it back")
	receiver.Exactly(2)
}

func TestSupportResendsOnlyIfAnAdminLetsThem(t *testing.T) {
	s, api, _ := setUp(t)
	support := s.User("support@example.com", models.RoleSupport)
	webhook, _ := missedWebhook(t, api)
	publishAndDrain(api, 1)
	delivery, path := "/deliveries/"+api.Get("/deliveries").Text("data.0.id"), "/service-webhooks/"+webhook.ID
	s.API.Get("/api/v1/settings").Has("support_can_resend", "false")
	support.Open(delivery).Lacks("/resend")
	support.Submit(delivery + "/resend").Want(403)

	configure(s, `"support_can_resend":true`)
	formTo(t, support.Open(delivery), "POST /deliveries/{id}/resend").send(support, s).Want(200, "You resent this delivery")
	api.Await(delivery, "attempts.1.by", "support@example.com")
	formTo(t, support.Open(path+"/recover"), "POST /service-webhooks/{id}/recover").send(support, s).Want(200, "You resent 1 delivery")
	api.Await(delivery, "attempts.2.trigger", "recovery")
	formTo(t, support.Open("/deliveries/resend-all?account=acme&state=missed"), "POST /deliveries/resend-all").send(support, s).Want(200, "Resend of 1 delivery")
	for _, other := range []string{path + "/pause", path + "/disable", "/deliveries/cancel-all?account=acme&state=missed"} {
		support.Submit(other).Want(403)
	}

	configure(s, `"support_can_resend":false`)
	support.Submit(delivery + "/resend").Want(403)
}

func TestThePauseFormReadsTimesAsPeopleTypeThem(t *testing.T) {
	s, api, owner := setUp(t)
	webhook := api.Webhook("http://receiver.invalid")
	tokyo, err := time.LoadLocation("Asia/Tokyo")
	Must(t, err)
	now, page := s.Clock.Now().In(tokyo), "/service-webhooks/"+webhook.ID
	later, earlier := now.Add(3*time.Hour).Truncate(time.Minute), now.Add(-3*time.Hour).Truncate(time.Minute)
	for typed, want := range map[string]time.Time{
		later.Format(" 15:04 "):                         later,
		earlier.Format("3:04 pm"):                       earlier.AddDate(0, 0, 1),
		"Tomorrow " + now.Format("15:04"):               now.AddDate(0, 0, 1).Truncate(time.Minute),
		later.UTC().Format("2006-01-02 15:04") + " UTC": later,
	} {
		owner.Submit(page+"/pause", "until", typed, "zone", "Asia/Tokyo").Want(200, "This webhook is paused")
		if got := api.Get(webhook.Path + "/pause").JSON("until").Time(); !got.Equal(want) {
			t.Errorf("%q gives %s, want %s", typed, got, want.UTC())
		}
	}
	owner.Submit(page+"/pause", "until", "six", "reason", "New <rack>").Want(422, "Enter a time like 18:00", "New <rack>")
}

func TestAStalePageDoesNotLiftANewerPause(t *testing.T) {
	s, api, owner := setUp(t)
	colleague := s.User("colleague@example.com", models.RoleOwner, "acme")
	webhook := api.Webhook("http://receiver.invalid")
	page := "/service-webhooks/" + webhook.ID
	const set, lift = "POST /service-webhooks/{id}/pause", "POST /service-webhooks/{id}/resume"
	unpaused := formTo(t, owner.Open(page+"/pause"), set)
	colleague.Submit(page+"/pause", "reason", "Mine").Want(200)
	unpaused.send(owner, s).Want(409, "Someone else has set a pause")

	resume := formTo(t, owner.Open(page), lift)
	colleague.Submit(page+"/pause", "reason", "Longer").Want(200)
	resume.send(owner, s).Want(200, "Nothing was resumed", "Longer")

	api.Do("PUT", webhook.Path+"/pause", "").Want(200)
	owner.Open(page).Want(200, "until an admin resumes it").Lacks("/resume", "/pause")
	owner.Open("/overview").Want(200, "Needs attention", "until an admin resumes it")
}

func TestACancellationsPageSaysWhatHasHappenedSince(t *testing.T) {
	s, api, _ := setUp(t)
	admin, receiver := s.User("admin@example.com", models.RoleAdmin), NewReceiver(t)
	api.Webhook(receiver.URL)
	s.API.Do("PUT", "/api/v1/pause", "").Want(200)
	api.PublishMany(3)
	const path, route = "/admin/deliveries/cancel-all?type=test.*&range=1h", "POST /admin/deliveries/cancel-all"
	form, second := formTo(t, admin.Open(path), route), formTo(t, admin.Open(path), route)
	api.PublishMany(2)
	page := form.send(admin, s)
	Contains(t, page.Words(), "3 deliveries have been cancelled", "still matches 2 deliveries")
	second.send(admin, s).Want(409, "dealt with since the page was loaded", "Cancel 2 deliveries?")
	late := admin.Open(page.Find(`href="([^"]*/cancel-all[^"]*)"`))
	formTo(t, late, route).send(admin, s).Want(200, "Cancellation of 2 deliveries").Lacks("still matches")
	Contains(t, admin.Open("/admin/audit?q=test.*").Words(), "cancelled 3 deliveries Chosen by type test.*, from")

	formTo(t, admin.Open(page.Find(`href="([^"]*/resend-all[^"]*)"`)), "POST /admin/deliveries/resend-all").send(admin, s).Want(200, "Resend of 3 deliveries")
	s.API.Do("DELETE", "/api/v1/pause", "").Want(204)
	receiver.Exactly(3)
	admin.Open(page.Path).Want(200, "None of them is cancelled any more").Lacks("Bring them back", "still matches")
}
