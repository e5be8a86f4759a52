package console_test

import (
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

// fieldSamples has a valid value, as JSON, for the webhook fields that sampleFor cannot generate.
var fieldSamples = map[string]string{
	"url":             `"https://other.invalid/hook"`,
	"format":          `"svix"`,
	"event_types":     `["invoice.paid"]`,
	"scope":           `{"type":"domain","domain":"example.com"}`,
	"retry_schedule":  `[5,60]`,
	"filter":          `{"data":{"plan":"pro"}}`,
	"template":        `{"text":"{{type}}"}`,
	"signing":         `"ed25519"`,
	"accept_statuses": `[302]`,
	"metadata":        `{"team":"billing"}`,
	"channels":        `["eu"]`,
}

// specialFields hold credentials, or have a button instead of a control. They have tests of their own.
var specialFields = []string{"secret", "headers", "oauth2", "client_cert", "client_key", "ca_cert", "enabled"}

// sampleFor returns a value for a number, a bool or a text that differs from the current one.
func sampleFor(current gjson.Result) string {
	switch {
	case current.Type == gjson.Number:
		return fmt.Sprint(current.Int() + 1)
	case current.IsBool():
		return fmt.Sprint(!current.Bool())
	}
	return `"sample"`
}

func sameJSON(a, b string) bool {
	var first, second any
	return json.Unmarshal([]byte(a), &first) == nil && json.Unmarshal([]byte(b), &second) == nil && reflect.DeepEqual(first, second)
}

// A new field of WebhookInput fails this test until every layer has it. Each failure names the place.
func TestEveryWebhookFieldIsInEveryLayer(t *testing.T) {
	s, api, owner := setUp(t)
	manual, err := os.ReadFile("../../docs/reference/api.md")
	Must(t, err)
	for field := range reflect.TypeFor[models.WebhookInput]().Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		missing := func(place string) { t.Errorf("%s: add it to %s", name, place) }
		if name != "-" && !strings.Contains(string(manual), "`"+name+"`") {
			missing("docs/reference/api.md")
		}
		if name == "-" || slices.Contains(specialFields, name) {
			continue
		}
		changed := api.Webhook("https://receiver.invalid/hook")
		page := "/service-webhooks/" + changed.ID
		current := api.Get(changed.Path).JSON(name)
		if !current.Exists() {
			missing("webhook, in handlers/api/webhook.go")
			continue
		}
		sample, listed := fieldSamples[name]
		if !listed {
			sample = sampleFor(current)
		}
		settingsBefore := withoutTimes(owner.Open(page + "/settings").Words())

		response := api.Do("PATCH", changed.Path, fmt.Sprintf(`{%q:%s}`, name, sample))
		if response.Status != 200 {
			t.Errorf("%s: %s was rejected; check its minimum and maximum tags, or add a value to fieldSamples: %s", name, sample, response.Body)
			continue
		}
		if !sameJSON(api.Get(changed.Path).JSON(name).Raw, sample) {
			missing("apply, in models/internal/webhooks/fields.go, and webhookOf, in handlers/api/webhook.go")
			continue
		}
		if s.Count("SELECT count(*) FROM audit_entries WHERE action = 'webhook.updated' AND target = ?", changed.ID) == 0 {
			missing("describeChanges, in models/internal/webhooks/fields.go")
		}
		if withoutTimes(owner.Open(page+"/settings").Words()) == settingsBefore {
			missing("webhookProperties, in views/webhook_fields.templ")
		}

		// The edit form, posted as a new webhook's, must carry the value over.
		form := formTo(t, owner.Open(page+"/edit"), "POST /service-webhooks/{id}")
		api.Do("DELETE", changed.Path, "").Want(204) // which frees its uid
		form.action = "/service-webhooks"
		form.send(owner, s).Want(200, "The webhook was added.")
		if !sameJSON(api.Get("/webhooks").JSON("data.0."+name).Raw, sample) {
			missing("WebhookForm and advancedRows, in views/webhook_fields.templ, and both functions of handlers/console/webhook_fields.go")
		}
		api.Do("DELETE", "/webhooks/"+api.Get("/webhooks").Text("data.0.id"), "").Want(204)
	}
}

var relativeTimes = regexp.MustCompile(`just now|\d+ (s|min) ago`)

func withoutTimes(text string) string { return relativeTimes.ReplaceAllString(text, "") }
