package main

import (
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/textenc/texttest"
)

func runApply(t *testing.T, s *Server, content string, flags ...string) Outcome {
	t.Helper()
	return ClientCommand(s.URL, append([]string{"apply", WriteFile(t, "sealpost.yaml", content)}, flags...)...).Run(t)
}

func runExport(t *testing.T, s *Server, flags ...string) string {
	t.Helper()
	return ClientCommand(s.URL, append([]string{"export"}, flags...)...).Run(t).Want(t, 0).Output
}

func TestAnExportMakesAnotherInstallationTheSame(t *testing.T) {
	t.Parallel()
	source := Start(t)
	runApply(t, source, runExport(t, source)).Want(t, 0, "No changes.")
	const body = `{"z":1.10,"a":"\u007b{ \/ <&>","no":"no","007":"1e3","data":"{{data}}"}`
	source.Format("shop", `{"body":`+body+`,"headers":{"X-Sig":"{{signature}}"},"signature":{"content":"{{body}}\n"},"retry_schedule":[]}`)
	source.API.Do("PATCH", "/api/v1/settings", `{"name":"Shöp: #1","accent":"#112233","formats":["shop"],"own_events_in_wildcard":false,
		"logo":"data:image/svg+xml,<svg xmlns='http://www.w3.org/2000/svg'/>"}`).Want(200)
	source.API.Do("PUT", "/api/v1/event_types/order.paid", `{"description":"Two\nlines","example":{"z":1.10,"a":[]}}`).Want(200)
	source.API.Do("PUT", "/api/v1/event_types/domain.created", `{"hidden":true}`).Want(200)
	source.API.Post("/api/v1/event-type", `{"name":"declared","description":"d","groupName":"G","featureFlags":["beta"],"schemas":{"1":{"type":"object"}}}`).Want(201)
	source.API.Account("acme").Publish("seen", "{}")

	for _, flags := range [][]string{nil, {"--json"}} {
		exported, target := runExport(t, source, flags...), Start(t)
		blank := runExport(t, target)
		runApply(t, target, exported, "--dry-run").Want(t, 0, "settings.name\n-   \"Sealpost\"\n+   \"Shöp: #1\"\n", "formats.shop\n+   {\n", "nothing was changed")
		if runExport(t, target) != blank || target.Count("SELECT count(*) FROM audit_entries WHERE action LIKE '%.saved'") != 0 {
			t.Fatal("the dry run has changed something")
		}
		runApply(t, target, exported).Want(t, 0, "event_types.order.paid\n", "Changes applied: 11.")
		for _, path := range []string{"/configuration", "/settings", "/event_types", "/formats"} {
			target.API.Get("/api/v1"+path).Want(200, source.API.Get("/api/v1"+path).Body)
		}
		target.API.Get("/api/v1/formats/shop").Has("body", body)
		target.API.Get("/api/v1/event-type/declared").Has("featureFlags", `["beta"]`)
		audit := target.API.Get("/api/v1/audit").Body
		for _, saved := range texttest.Saved(exported) {
			runApply(t, target, saved).Want(t, 0, "No changes.")
		}
		target.API.Do("PATCH", "/api/v1/configuration", target.API.Get("/api/v1/configuration").Body).Want(200).Has("changes.#", "0")
		target.API.Get("/api/v1/audit").Want(200, audit)
	}
}

func TestApplyChangesAllOrNothing(t *testing.T) {
	t.Parallel()
	s := Start(t)
	const file = `
settings: {name: Shop}
formats:
  shop:
    headers: {X-Sig: "{{signature}}"}
    signature: {content: "{{body}}", algorithm: SHA-256}
event_types:
  order.paid: {description: Paid, hidden: true}
  order.sent:
`
	runApply(t, s, file).Want(t, 0, "Changes applied: 4.")
	runApply(t, s, file).Want(t, 0, "No changes.")
	s.API.Account("acme").Webhook("https://a.invalid", `"format":"shop"`)
	before := runExport(t, s)
	edit := func(pairs ...string) string {
		return strings.NewReplacer(append(pairs, "Shop", "Other")...).Replace(file)
	}

	runApply(t, s, edit("SHA-256", "md5", "order.sent", "no good")).Want(t, 1, "formats.shop.signature.algorithm: use sha1", "event_types.no good.name:")
	runApply(t, s, edit("hidden", "hiden")).Want(t, 1, "hiden")
	runApply(t, s, edit(`"{{body}}"`, "{{body}}")).Want(t, 1, "line 6: put quotes")
	runApply(t, s, edit("order.sent", "order.paid")).Want(t, 1, "line 9:", "twice")
	runApply(t, s, "formats:\n  shop:\n").Want(t, 1, "formats.shop: a value is required")
	runApply(t, s, "# nothing\n").Want(t, 1, "empty")
	runApply(t, s, "some text").Want(t, 1, "must have settings")
	breaking := edit("SHA-256", "sha512", ", hidden: true", "")
	runApply(t, s, breaking).Want(t, 1, "formats.shop.signature.algorithm\n", "the signature changes", "--confirm")
	s.API.Do("PATCH", "/api/v1/configuration", `{"settings":{"name":"Other"},"formats":{"shop":{"headers":{"X-New":"{{signature}}"},"signature":{"content":"{{body}}"}}}}`).Want(409, "formats.shop")
	if after := runExport(t, s); after != before {
		t.Fatalf("a rejected file has changed something:\n%s", after)
	}

	runApply(t, s, breaking, "--confirm").Want(t, 0, "event_types.order.paid.hidden\n-   true\n", "Changes applied: 3.")
	runApply(t, s, "formats: {}\nevent_types: {}").Want(t, 0, "left as they are: event_types.order.paid, formats.shop\n", "No changes.")
	s.API.Get("/api/v1/settings").Has("name", "Other")
}
