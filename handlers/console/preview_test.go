package console_test

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models"
)

// attemptSpecific matches what a preview has to make up: signatures, and the ids and times of a delivery.
var attemptSpecific = regexp.MustCompile(`[\w+/]{40,}=*|dlv_\w+|[0-9a-f]{8}-[0-9a-f-]{27}|\b\d{10,13}\b|\d{4}-\d\d-\d\d[T ][\d:.]+Z?|(?i:delivery.id"?: ?)\d+`)

// comparableRequest writes a request with its headers in order, and without what a preview cannot know.
func comparableRequest(header http.Header, body string) string {
	var text strings.Builder
	_ = header.WriteSubset(&text, map[string]bool{"Content-Length": true, "Accept-Encoding": true})
	return attemptSpecific.ReplaceAllString(text.String()+strings.Join(strings.Fields(body), ""), "…")
}

func TestThePreviewIsWhatIsSent(t *testing.T) {
	s, api, owner := setUp(t)
	s.API.Do("PATCH", "/api/v1/settings", `{"name":"Example Cloud"}`).Want(200)
	tokens := NewReceiver(t).Answer(func(_ context.Context, w http.ResponseWriter, _ Request) {
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprint(w, `{"access_token":"private"}`)
	})
	cases := map[string][]string{
		"own":      {"format", "own"},
		"template": {"template", `{"sum":"{{data.n}}"}`},
		"ed25519":  {"signing", "ed25519"},
		"unsigned": {"format", "openprovider", "unsigned", "yes"},
		"OAuth 2":  {"oauth2.token_url", tokens.URL, "oauth2.client_id", "c", "oauth2.client_secret", "private"},
		"rotated":  {},
	}
	s.Format("own", `{"headers":{"X-Version":"2","X-Signature":"{{signature}}"},"signature":{"content":"{{body}}"}}`)
	for _, format := range formats.All {
		cases[format.Name] = []string{"format", format.Name}
	}
	for name, fields := range cases {
		receiver := NewReceiver(t)
		fields = append(fields, "url", receiver.URL+"/hook")
		owner.Submit("/service-webhooks", append(fields, "headers", "X-Team: private")...).Want(200)
		id := api.Get("/webhooks").Text("data.0.id")
		if name == "rotated" {
			api.Post("/webhooks/"+id+"/rotate_secret", "").Want(200)
		}
		event := api.Publish("order.paid", `{"n":1}`)
		got := receiver.Await(1)[0]
		sent := maps.Clone(got.Header)
		for _, secret := range []string{"X-Team", "Authorization", formats.BrandSSL.SignatureHeader} {
			if sent.Get(secret) != "" {
				sent.Set(secret, models.Redacted)
			}
		}
		want := comparableRequest(sent, string(got.Body))

		byAPI := api.Post("/webhooks/"+id+"/preview", `{"event_id":"`+event+`"}`).Want(200)
		header := http.Header{}
		for name, value := range byAPI.JSON("request.headers").Map() {
			header.Set(name, value.Str)
		}
		if shown := comparableRequest(header, byAPI.Text("request.body")); shown != want {
			t.Errorf("%s: the API shows\n%s\nand the receiver gets\n%s", name, shown, want)
		}

		page := owner.Submit("/service-webhooks/"+id, append(fields, "headers", "X-Team: "+models.Redacted, "step", "preview", "preview_on", "event:"+event)...)
		box := func(label string) string { return page.Find(`(?s)<span>` + label + `</span>.*?<pre[^>]*>(.*?)</pre>`) }
		header = http.Header{}
		for line := range strings.Lines(strings.TrimSpace(box("Request headers"))) {
			name, value, _ := strings.Cut(strings.TrimSpace(line), ": ")
			header.Set(name, value)
		}
		if shown := comparableRequest(header, box("Request body")); shown != want {
			t.Errorf("%s: the form shows\n%s\nand the receiver gets\n%s", name, shown, want)
		}
		api.Do("DELETE", "/webhooks/"+id, "").Want(204)
	}
	owner.Submit("/service-webhooks", "step", "preview", "headers", "X-New: typed", "secret", "half").Want(200, "X-New: [redacted]", "webhook-signature: v1,")
}
