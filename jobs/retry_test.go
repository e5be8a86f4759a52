package jobs_test

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestSchedulesOfDays(t *testing.T) {
	t.Parallel()
	const standard = "5s 5m 30m 2h 5h 10h 14h 20h 24h"
	for format, schedule := range map[string]string{
		"standard":     standard,
		"vanitycert":   standard,
		"bbserver":     "5s 10s 20s 40s 80s 160s 320s 640s 1280s 2560s" + strings.Repeat(" 1h", 9),
		"brandssl":     "5s 5m 30m" + strings.Repeat(" 1h", 35),
		"bizbasics":    "5s 10s 15s",
		"openprovider": strings.Repeat(" 1h", 72),
	} {
		t.Run(format, func(t *testing.T) {
			s, api, receiver := setUp(t)
			api.Webhook(receiver.Answer(Status(500)).URL, `"format":"`+format+`"`)
			path, waits := api.Delivery(api.Publish("test.event", "{}")), strings.Fields(schedule)
			for i, text := range waits {
				// Polling the API would decode all earlier attempts each time.
				Eventually(t, "the next attempt", func() bool { return s.Count("SELECT count(*) FROM attempts") > i })
				delivery := api.Get(path).Has("attempts.#", strconv.Itoa(i+1))
				least, _ := time.ParseDuration(text)
				most := least
				if format == "standard" {
					most += least / 10
				}
				if got := retryDelay(delivery); got < least || got > most {
					t.Fatalf("the wait after attempt %d is %s, want %s", i+1, got, least)
				}
				skipToRetry(t, s, delivery)
			}
			api.Await(path, "state", "failed").Has("next_attempt_at", "", "error_class", "status")
			s.Clock.Advance(48 * time.Hour)
			receiver.Exactly(len(waits) + 1)
		})
	}
}

func TestRetryAfter(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, value string
		status      int
		want        time.Duration
	}{
		{"seconds", "600", 429, 10 * time.Minute},
		{"date", "", 503, 2 * time.Hour},
		{"junk", "soon", 429, time.Minute},
		{"shorter than the schedule", "1", 429, time.Minute},
		{"beyond a day", "999999", 503, 24 * time.Hour},
		{"on another status", "600", 500, time.Minute},
	} {
		t.Run(c.name, func(t *testing.T) {
			s, api, receiver := setUp(t)
			receiver.Answer(func(_ context.Context, w http.ResponseWriter, _ Request) {
				if w.Header().Set("Retry-After", c.value); c.value == "" {
					w.Header().Set("Retry-After", s.Clock.Now().Add(c.want).Format(http.TimeFormat))
				}
				w.WriteHeader(c.status)
			})
			api.Webhook(receiver.URL, `"retry_schedule":[60]`)
			delivery := api.Await(api.Delivery(api.Publish("test.event", "{}")), "attempts.#", "1")
			if got := retryDelay(delivery); (got - c.want).Abs() > 10*time.Second { // a date comes closer while the response is on its way
				t.Fatalf("the wait is %s, want %s", got, c.want)
			}
			s.Clock.Advance(c.want - 40*time.Second)
			receiver.Exactly(1)
			skipToRetry(t, s, delivery)
			receiver.Await(2)
		})
	}
}

func TestEachFormatsRuleOnStatuses(t *testing.T) {
	_, api, receiver := setUp(t)
	receiver.Answer(func(_ context.Context, w http.ResponseWriter, r Request) {
		status, _ := strconv.Atoi(r.Path[1:])
		w.WriteHeader(status)
	})
	for i, c := range []struct{ format, status, state, enabled string }{
		{"standard", "204", "succeeded", "true"}, {"standard", "404", "pending", "true"}, {"standard", "410", "failed", "false"},
		{"brandssl", "200", "succeeded", "true"}, {"brandssl", "204", "pending", "true"},
		{"bbserver", "408", "pending", "true"}, {"bbserver", "429", "pending", "true"}, {"bbserver", "502", "pending", "true"},
		{"bbserver", "400", "failed", "true"}, {"bbserver", "301", "failed", "true"}, {"bbserver", "410", "failed", "true"},
		{"bizbasics", "299", "succeeded", "true"}, {"bizbasics", "300", "pending", "true"},
		{"vanitycert", "410", "pending", "true"}, {"openprovider", "202", "succeeded", "true"},
	} {
		own := "case." + strconv.Itoa(i)
		webhook := api.Webhook(receiver.URL+"/"+c.status, `"format":"`+c.format+`"`, `"event_types":["`+own+`"]`, `"retry_schedule":[3600]`)
		api.Await(api.Delivery(api.Publish(own, "{}")), "attempts.#", "1").Has("state", c.state)
		api.Get(webhook.Path).Has("enabled", c.enabled)
	}
}

func TestSameBytesAndIDsOnRetryAndResend(t *testing.T) {
	s, api, _ := setUp(t)
	const members = `"z":1,"a":9007199254740993,"s":"<&>","n":1.10`
	for _, c := range []struct{ format, same, fresh string }{
		{"standard", "webhook-id", "webhook-signature"},
		{"bbserver", "X-BB-Delivery-Id", "X-BB-Signature"},
		{"bizbasics", "X-Bizbasics-Signature", "X-Bizbasics-Delivery"},
		{"openprovider", "Delivery", ""},
	} {
		receiver := NewReceiver(t).Answer(failFirst(1))
		api.Webhook(receiver.URL, `"format":"`+c.format+`"`, `"event_types":["`+c.format+`"]`, `"retry_schedule":[60]`)
		path := api.Delivery(api.Publish(c.format, "{"+members+"}"))
		skipToRetry(t, s, api.Await(path, "attempts.#", "1"))
		api.Await(path, "state", "succeeded")
		s.Clock.Advance(time.Minute)
		api.Post(path+"/resend", "").Want(202)
		stored := api.Await(path, "attempts.#", "3").Has("state", "succeeded")

		got := receiver.Requests()
		Contains(t, string(got[0].Body), members)
		for i, r := range got {
			stored.Has("attempts."+strconv.Itoa(i)+".request.body", string(r.Body))
			for name, shown := range stored.JSON("attempts." + strconv.Itoa(i) + ".request.headers").Map() {
				if shown.Str != r.Header.Get(name) && shown.Str != "[redacted]" {
					t.Errorf("%s: request %d had %s: %s, and is shown with %s", c.format, i+1, name, r.Header.Get(name), shown)
				}
			}
			stored.Has("attempts."+strconv.Itoa(i)+".request.headers."+c.same, r.Header.Get(c.same))
			if _, err := http.ParseTime(stored.Text("attempts." + strconv.Itoa(i) + ".response.headers.Date")); err != nil {
				t.Errorf("%s: the date of answer %d: %v", c.format, i+1, err)
			}
			if !slices.Equal(r.Body, got[0].Body) || r.Header.Get(c.same) != got[0].Header.Get(c.same) || r.Header.Get(c.same) == "" {
				t.Errorf("%s: request %d differs from the first", c.format, i+1)
			}
			if i > 0 && c.fresh != "" && r.Header.Get(c.fresh) == got[i-1].Header.Get(c.fresh) {
				t.Errorf("%s: request %d repeats %s", c.format, i+1, c.fresh)
			}
		}
	}
}

func TestEarlierRetryOvertakesASleepingLane(t *testing.T) {
	_, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.Answer(failFirst(2)).URL, `"retry_schedule":[3600]`)
	slow := api.Delivery(api.Publish("test.event", "{}"))
	api.Await(slow, "attempts.#", "1")
	api.Do("PATCH", webhook.Path, `{"retry_schedule":[1]}`).Want(200)
	api.Await(api.Delivery(api.Publish("test.event", "{}")), "state", "succeeded")
	api.Get(slow).Has("state", "pending", "attempts.#", "1")

	api.Post(slow+"/resend", "").Want(202) // brings the retry forward
	api.Await(slow, "state", "succeeded")
	receiver.Exactly(4)
}

func TestChangesReachWhatIsQueued(t *testing.T) {
	s, api, old := setUp(t)
	moved := NewReceiver(t)
	fields := []string{`"retry_schedule":[60]`, `"format":"brandssl"`}
	edited, disabled, deleted := api.Webhook(old.Answer(Status(500)).URL, fields...), api.Webhook(old.URL, fields...), api.Webhook(old.URL, fields...)
	api.Publish("test.event", "{}")
	api.Await("/deliveries", "data.#(attempt_count==1)#|#", "3")

	api.Do("PATCH", edited.Path, `{"url":"`+moved.URL+`","secret":"the new secret","headers":{"X-New":"yes"}}`).Want(200)
	api.Do("PATCH", disabled.Path, `{"enabled":false}`).Want(200)
	api.Do("DELETE", deleted.Path, "").Want(204)
	api.Get("/deliveries?webhook_id="+disabled.ID).Has("data.0.state", "skipped", "data.0.reason", "the webhook was disabled: turned off by hand")
	api.Get("/deliveries?webhook_id="+deleted.ID).Has("data.0.state", "skipped", "data.0.reason", "the webhook was deleted")
	s.Clock.Advance(time.Minute)

	if got := moved.Exactly(1)[0].Header; got.Get("x-brandssl-signature") != "the new secret" || got.Get("X-New") != "yes" {
		t.Errorf("the retry has the old settings: %v", got)
	}
	old.Exactly(3)
}
