package upgrade_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// releasedPortal describes the settings and the alert address in a released database.
type releasedPortal struct {
	// Settings is the API's response.
	Settings string
	// AlertToken is in the links of a confirmed address.
	AlertToken string
}

// recordPortal returns nil for a program that has no settings.
func recordPortal(t *testing.T, p *Process, mailbox *Mailbox) *releasedPortal {
	t.Helper()
	settings := p.API.Do("PATCH", "/api/v1/settings", `{"name":"Café <Cloud>","logo":"data:,<svg xmlns='http://www.w3.org/2000/svg'/>",
		"accent":"#0b7a75","support_url":"help@example.com","formats":["standard","brandssl"],"default_format":"brandssl",
		"frame_ancestors":["https://app.example.com"]}`)
	if settings.Status == http.StatusNotFound {
		return nil
	}
	link := p.API.In("acme").Post("/portal_links", `{"return_url":"https://app.example.com/back","visitor":"user 58"}`).Text("url")
	visitor := NewVisitor(t, p.URL).Enter(link)
	visitor.Submit("/alerts", "email", "ops@example.com").Want(200)
	confirm := Matching(t, mailbox.Exactly(1)[0], `/confirm/\w+`)
	NewVisitor(t, p.URL).Submit(confirm).Want(200, "is confirmed")
	return &releasedPortal{Settings: settings.Want(200).Body, AlertToken: strings.TrimPrefix(confirm, "/confirm/")}
}

func (r releasedPortal) check(t *testing.T, p *Process, mailbox *Mailbox) {
	t.Helper()
	checkValuesKept(t, "settings", gjson.Parse(r.Settings), gjson.Parse(p.API.Get("/api/v1/settings").Body))
	api := p.API.In("acme")
	api.Webhook(NewReceiver(t).Answer(Status(410)).URL, `"event_types":["gone"]`)
	api.Publish("gone", "{}")
	alerts := mailbox.Exactly(2) // the other is the owner's
	i := slices.IndexFunc(alerts, func(message string) bool { return strings.Contains(message, "To: ops@example.com") })
	Contains(t, alerts[max(i, 0)], "https://app.example.com/back", "/unsubscribe/"+r.AlertToken)
}
