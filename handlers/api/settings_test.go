package api_test

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
)

const settingsPath = "/api/v1/settings"

func svgURL(inside string) string {
	return "data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString([]byte(`<svg xmlns="http://www.w3.org/2000/svg">`+inside+"</svg>"))
}

func TestSettings(t *testing.T) {
	s, api, receiver := setUp(t)
	defaults := s.API.Get(settingsPath).Has("name", "Sealpost", "logo", "", "accent", "#4f46c8", "formats.#", "10",
		"default_format", "standard", "certificates", "true", "frame_ancestors", "[]").Body
	s.API.Do("PATCH", settingsPath, defaults).Want(200, defaults)
	if n := s.Count("SELECT count(*) FROM audit_entries WHERE action = 'settings.updated'"); n != 0 {
		t.Errorf("%d changes were recorded where there was none", n)
	}

	changed := s.API.Do("PATCH", settingsPath, `{"name":"\ufeff Example Cloud\u200b","logo":"`+svgURL("")+`","accent":"\ufeff#0B7A75\r\n",
		"support_url":"help@example.com","formats":["VanityCert ","bbserver","bbserver"],"default_format":"VANITYCERT",
		"certificates":false,"frame_ancestors":["HTTPS://App.Example.com/","https://app.example.com:443"]}`).Want(200).
		Has("name", "Example Cloud", "logo", svgURL(""), "accent", "#0b7a75", "support_url", "mailto:help@example.com",
			"formats", `["bbserver","vanitycert"]`, "default_format", "vanitycert", "certificates", "false",
			"frame_ancestors", `["https://app.example.com"]`).Body
	s.API.Do("PATCH", settingsPath, "{}").Want(200, changed)
	s.Restart(func() {})
	s.API.Get(settingsPath).Want(200, changed)

	// The APIs take any format, and keep their default.
	api.Get(api.Webhook(receiver.URL).Path).Has("format", "standard")
	api.Post(api.Webhook(receiver.URL, `"format":"bizbasics"`).Path+"/test", "").Has("ok", "true")
	if got := receiver.Await(1)[0].Text("message"); got != "This is a test ping from Example Cloud." {
		t.Errorf("the ping says %q", got)
	}
	s.API.Get("/api/v1/event_types").Want(200, "ssl_panel.issued", "webhook.failing")

	s.API.Do("PATCH", settingsPath, `{"formats":["brandssl"]}`).Has("default_format", "brandssl", "name", "Example Cloud")
	s.API.Do("PATCH", settingsPath, `{"name":null,"logo":null,"accent":"","support_url":null,"formats":null,
		"certificates":null,"frame_ancestors":[]}`).Want(200, defaults)
}

func TestBadSettingsNameTheirField(t *testing.T) {
	s, _, _ := setUp(t)
	before := s.API.Get(settingsPath).Body
	for _, c := range []struct{ field, value, message string }{
		{"name", `"` + strings.Repeat("n", 61) + `"`, "60 characters"},
		{"name", `"a\r\nBcc: b@example.com"`, "single line"},
		{"name", "7", "a string"},
		{"logo", `"https://example.com/logo.png"`, "data: URL"},
		{"logo", `"data:image/png;base64,aGVsbG8="`, "PNG, JPEG"},
		{"logo", `"` + svgURL("<script>1</script>") + `"`, "without scripts"},
		{"logo", `"` + svgURL(strings.Repeat(" ", 256<<10)) + `"`, "256 KiB"},
		{"logo", `"` + svgURL(strings.Repeat(" ", 800<<10)) + `"`, "256 KiB"},
		{"accent", `"teal"`, "#rrggbb"},
		{"support_url", `"javascript:alert(1)"`, "http or https"},
		{"formats", "[]", "at least one"},
		{"formats", `["standard","stripe"]`, "stripe"},
		{"default_format", `"bbserver","formats":["standard"]`, "offered"},
		{"certificates", `"no"`, "true or false"},
		{"frame_ancestors", `["app.example.com"]`, "write it like https://"},
		{"frame_ancestors", `["https://app.example.com/settings"]`, "leave out"},
		{"frame_ancestors", `["https://my_app.example.com"]`, "letters, digits"},
		{"colour", `"#000000"`, "unknown field"},
	} {
		body := fmt.Sprintf(`{"support_url":"https://example.com",%q:%s}`, c.field, c.value)
		s.API.Do("PATCH", settingsPath, body).Want(422, c.message).Has("errors.#.location", `["`+c.field+`"]`)
	}
	s.API.Do("PATCH", settingsPath, `{"accent":"x","logo":"y"}`).Want(422).Has("errors.#", "2")
	s.API.Get(settingsPath).Want(200, before)
}

func TestBadPortalOptionsNameTheirField(t *testing.T) {
	s, api, _ := setUp(t)
	for _, c := range []struct{ field, value string }{
		{"return_url", `"javascript:alert(1)"`},
		{"return_url", `"/settings"`},
		{"page", `"https://other.example/deliveries"`},
		{"page", `"` + s.URL + `.other.example/"`},
		{"page", `"` + s.URL + `//other.example/"`},
		{"page", `"//other.example"`},
		{"page", `"/../../admin/users"`},
		{"page", `"/webhooks"`},
		{"page", `"/admin/users"`},
		{"theme", `"blue"`},
		{"visitor", `"two\nlines"`},
		{"read_only", `"yes"`},
	} {
		api.Post("/portal_links", fmt.Sprintf("{%q:%s}", c.field, c.value)).Want(422).Has("errors.#.location", `["`+c.field+`"]`)
	}
	if n := s.Count("SELECT count(*) FROM visits"); n != 0 {
		t.Errorf("%d links were made", n)
	}
}
