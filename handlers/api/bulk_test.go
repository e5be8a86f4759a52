package api_test

import (
	"context"
	"encoding/csv"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestAnOperationRefusesAnUnclearRequest(t *testing.T) {
	s, api, _ := setUp(t)
	ofAnother := s.API.Account("globex").Post("/operations", `{"action":"cancel","filter":{"type":"a"}}`).Want(202).Text("id")
	for body, want := range map[string]string{
		`{"action":"cancel"}`:                                        "filter: give at least one condition",
		`{"action":"cancel","filter":{"type":" ","q":""}}`:           "filter: give at least one condition",
		`{"action":"delete","filter":{"type":"a"}}`:                  "action: choose cancel or resend",
		`{"filter":{"type":"a"}}`:                                    "action: choose cancel or resend",
		`{"action":"cancel","filter":{"type":"a","webhook":"wh_1"}}`: "webhook",
		`{"action":"cancel","filter":{"type":"a"},"dryrun":true}`:    "dryrun",
		`{"action":"cancel","filter":{"state":"lost"}}`:              "state: choose",
		`{"action":"cancel","filter":{"since":"2026-03-04 09:15"}}`:  "since:",

		`{"action":"cancel","filter":{"since":"2026-03-04T10:00:00Z","until":"2026-03-04T09:00:00Z"}}`: "until: enter a time after since",
		`{"action":"cancel","filter":{"webhook_id":"shpo"}}`:                                           "webhook_id: there is no webhook",
		`{"action":"resend","filter":{"event_id":"msg_1"},"dry_run":true}`:                             "event_id: there is no event",
		`{"action":"cancel","filter":{"operation_id":"op_1"}}`:                                         "operation_id: there is no operation",
		`{"action":"cancel","filter":{"operation_id":"` + ofAnother + `"}}`:                            "operation_id: there is no operation",
	} {
		api.Post("/operations", body).Want(422, want)
	}
	api.Post("/operations?dry_run=true", `{"action":"cancel","filter":{"type":"a"}}`).Want(422, "dry_run: there is no such parameter")
	api.Get("/operations").Has("data.#", "0")
	api.Post("/operations", `{"action":" Cancel ","filter":{"type":"a"}}`).Want(202).Has("total", "0", "done", "true", "action", "cancel")
}

func TestADryRunCountsAndChangesNothing(t *testing.T) {
	s, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.URL)
	api.Publish("wrong.price", "{}")
	api.Drain()
	api.Do("PUT", webhook.Path+"/pause", "").Want(200)
	other := s.API.Account("globex")
	other.Webhook(receiver.URL, `"enabled":false`)
	for range 6 {
		api.Publish("wrong.price", "{}")
		other.Publish("wrong.price", "{}")
	}
	api.Publish("right.price", "{}")
	audited := s.Count("SELECT count(*) FROM audit_entries")

	s.API.Post("/api/v1/operations", `{"action":"cancel","filter":{"type":"wrong.*"},"dry_run":true}`).Want(202).
		Has("id", "", "total", "12", "processed", "0", "left_out.delivered", "1", "sample.#", "10", "sample.0.account", "globex", "sample.1.state", "pending")
	other.Post("/operations", `{"action":"resend","filter":{"state":"missed"},"dry_run":true}`).Has("total", "0", "left_out.disabled", "6", "sample", "[]")
	s.API.Get("/api/v1/deliveries?state=cancelled").Has("data.#", "0")
	s.API.Get("/api/v1/operations").Has("data.#", "0")
	if s.Count("SELECT count(*) FROM audit_entries") != audited {
		t.Error("a dry run is in the audit log")
	}
}

func TestAnExportHasWhatEachEventIsAboutAndItsData(t *testing.T) {
	_, api, receiver := setUp(t)
	api.Webhook(receiver.URL, `"enabled":false`)
	const data = `{"size":"größe","note":"a\nb <c>","n":1.50}`
	api.Publish("order.paid", data)
	api.Do("DELETE", "/events/"+api.Publish("order.erased", `{"name":"private"}`)+"/data", "").Want(204)

	lines := strings.Split(api.Get("/deliveries.jsonl?state=skipped").Lacks("private").Body, "\n")
	if len(lines) != 3 || lines[2] != "" {
		t.Fatalf("the lines are %q", lines)
	}
	Has(t, lines[0], "type", "order.erased", "data.@this", "")
	Has(t, lines[1], "data", data, "account", "acme", "state", "skipped")
	rows, err := csv.NewReader(strings.NewReader(api.Get("/deliveries.csv?state=missed").Body)).ReadAll()
	Must(t, err)
	if len(rows) != 2 || rows[0][12] != "about" || !strings.Contains(rows[1][12], "größe") {
		t.Errorf("the rows are %q", rows)
	}
	api.Do("GET", "/deliveries.csv?state=lost", "").Want(422, "state: choose")
}

func TestAnExportGivesEachDeliveryItsOwnDataHoweverLarge(t *testing.T) {
	s, api, receiver := setUp(t)
	const webhooks = 3
	for range webhooks {
		api.Webhook(receiver.URL, `"enabled":false`)
	}
	data := map[string]string{}
	for n, size := range []int{1_000_000, 10, 1_000_000, 1_000_000, 20_000, 1_000_000} { // more than is read at once
		text := `{"n":` + strconv.Itoa(n) + `,"padding":"` + strings.Repeat("x", size) + `"}`
		data[api.Publish("order.paid", text)] = text
	}
	for _, export := range []string{api.Get("/deliveries.jsonl").Body, s.API.Get("/api/v1/deliveries.jsonl").Body} {
		lines := slices.Collect(strings.Lines(export))
		if len(lines) != webhooks*len(data) {
			t.Fatalf("the export has %d lines", len(lines))
		}
		for i, line := range lines {
			if gjson.Get(line, "data").Raw != data[gjson.Get(line, "event_id").Str] {
				t.Errorf("line %d is %.500s", i+1, line)
			}
		}
	}
}

func TestAReaderFindsAnOperationButNoCredential(t *testing.T) {
	s, api, receiver := setUp(t)
	reader := api.As(api.Post("/keys", `{"name":"r","role":"reader"}`).Text("key"))
	s.API.Do("PATCH", "/api/v1/settings", `{"name":"Example Cloud"}`).Want(200)
	const token = "s3cretvalue123"
	receiver.Answer(func(_ context.Context, w http.ResponseWriter, _ Request) {
		w.Header().Set("Location", "/login/"+token)
		w.WriteHeader(http.StatusFound)
	})
	webhook := api.Webhook(receiver.URL+"/shop?token="+token, `"retry_schedule":[]`, `"disable_after":1`)
	api.Publish("a", "{}")
	api.Await(webhook.Path, "enabled", "false")
	id := api.Post("/operations", `{"action":"cancel","filter":{"state":"missed"}}`).Want(202).Text("id")

	reader.Get("/audit").Lacks(token).Has("data.0.actor", "Example Cloud", "data.1.action", "webhook.disabled")
	reader.Get("/audit?q="+token).Has("data.#", "0")
	reader.Get("/audit?q=cancelled+shop").Has("data.#.operation_id", `["`+id+`"]`, "data.0.object", webhook.ID)
	reader.Get("/operations/"+id).Has("by", "Example Cloud")
}
