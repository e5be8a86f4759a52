package catalogue

import (
	"cmp"
	"encoding/json"
	"slices"
	"sync"
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/notify"
)

const exampleWebhook = "wh_7d3k9q2m5x8c1vz4h0tg"

// builtInTypes are the types of every format, and the alerts, by name.
var builtInTypes = sync.OnceValue(func() map[string]EventType {
	types := map[string]EventType{}
	add := func(format *formats.Format, entry formats.EventType) {
		example := entry.Example
		t := types[example.Type]
		t.Name = example.Type
		t.Description = cmp.Or(t.Description, entry.Description)
		t.kind = cmp.Or(t.kind, entry.Kind)
		t.BuiltIn = true
		t.Ping = example.Type == format.PingType
		t.ForOperator = slices.Contains([]string{notify.AlertFailing, notify.AlertDisabled, notify.AlertRecovered}, t.Name)
		t.Examples = append(t.Examples, FormatExample{format, example})
		types[t.Name] = t
	}
	for _, format := range formats.All {
		if format.Vocabulary() != format {
			continue
		}
		for _, t := range format.Types {
			add(format, t)
		}
		add(format, formats.EventType{Description: "A test ping. Only the test button and route send it.", Example: format.Ping(exampleWebhook)})
	}
	for kind, description := range map[string]string{
		notify.AlertFailing:   "For the operator: a delivery to a customer's webhook has failed and will not be retried.",
		notify.AlertDisabled:  "For the operator: a customer's webhook was disabled automatically.",
		notify.AlertRecovered: "For the operator: a customer's webhook works again.",
	} {
		add(formats.Standard, formats.EventType{Description: description, Example: formats.Event{Type: kind, Data: exampleAlert(kind)}})
	}
	return types
})

// RaisedBySealpost reports whether this is the name, in any format, of a fact that Sealpost raises itself.
func RaisedBySealpost(name string) bool {
	return formats.Fact{Kind: builtInTypes()[name].kind}.RaisedBySealpost()
}

func exampleAlert(kind string) []byte {
	alert := notify.Alert{
		Kind:       kind,
		Account:    "acme",
		WebhookID:  exampleWebhook,
		WebhookURL: "https://shop.example.com/hooks",
		EventID:    "evt_2m8x4kq7c1vz5h0t9rbw3ja",
		EventType:  formats.CertIssued,
		DeliveryID: "dlv_9t4w1nr6e3xb7k2m5qcz8ha",
		Link:       "https://webhooks.example.com/service-webhooks/" + exampleWebhook,
		At:         time.Date(2026, 3, 4, 9, 15, 2, 0, time.UTC),
	}
	if kind != notify.AlertRecovered {
		alert.LastError = "HTTP 410 Gone"
	}
	if kind == notify.AlertDisabled {
		alert.Reason = "the receiver answered 410 Gone"
	}
	data, _ := json.Marshal(alert) // strings and a valid time always encode
	return data
}
