package console_test

import (
	"path"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func frameAncestors(page Page) string {
	_, sources, _ := strings.Cut(page.Header.Get("Content-Security-Policy"), "frame-ancestors ")
	return sources
}

func TestEmbeddedVisit(t *testing.T) {
	s, api, _ := setUp(t)
	link, browser := linkTo(api, `"embed":true`), NewVisitor(t, s.URL)
	browser.Do("HEAD", strings.TrimPrefix(link, s.URL), "").Want(200)
	page := browser.Open(link)
	if page.Want(200, "Overview", "embedded.js").Lacks(`class="side"`, "Continue"); frameAncestors(page) != "'none'" {
		t.Errorf("with no origin listed, %s may frame it", frameAncestors(page))
	}
	if strings.Contains(page.Path, ".") {
		t.Errorf("a browser with cookies has the secret in its address: %s", page.Path)
	}

	configure(s, `"frame_ancestors":["`+platformOrigin+`","https://*.example.net"]`)
	visit := browser.Enter(link)
	for _, page := range []Page{visit.Open("/service-webhooks/new"), visit.Open("/nowhere"), visit.Submit("/service-webhooks"), NewVisitor(t, s.URL).Open(link)} {
		if page.Lacks("autofocus"); frameAncestors(page) != platformOrigin+" https://*.example.net" {
			t.Errorf("%s may be framed by %s", page.Path, frameAncestors(page))
		}
	}
	for _, page := range []Page{visit.Open("/admin/users"), browser.Open("/login"), browser.Open(linkTo(api))} {
		if frameAncestors(page) != "'none'" {
			t.Errorf("%s may be framed by %s", page.Path, frameAncestors(page))
		}
	}
	visit.With("Sec-Fetch-Site", "cross-site").Post("/keys", Form("name", "forged")).Want(403)
}

func TestEmbeddedVisitWithoutCookies(t *testing.T) {
	s, api, _ := setUp(t)
	link := linkTo(api, `"embed":true`)
	visit := NewVisitor(t, s.URL).WithoutCookies().Enter(link)
	s.API.As(visit.Submit("/keys", "name", "deploy").Revealed()).Get("/api/v1/accounts")
	visit.Open("/keys").Want(200, "deploy").Lacks("was created")

	withoutSecret, _, _ := strings.Cut(strings.TrimPrefix(visit.Base, s.URL), ".")
	for _, guess := range []string{withoutSecret, withoutSecret + ".", withoutSecret + "." + path.Base(link)} {
		visit.Open(s.URL + guess + "/keys").Want(401)
	}
	visit.Open(link).Want(404)
}

func TestBrowserKeepsItsLatestVisits(t *testing.T) {
	s, api, _ := setUp(t)
	browser := NewVisitor(t, s.URL)
	var tabs []Visitor
	for range 25 {
		tabs = append(tabs, browser.Enter(linkTo(api, `"embed":true`)))
	}
	tabs[0].Open("/overview").Want(401)
	tabs[1].Open("/overview").Want(200)
}

func TestOldFrameOfAUserStaysInTheFrame(t *testing.T) {
	s, api, owner := setUp(t)
	configure(s, `"frame_ancestors":["`+platformOrigin+`"]`)
	someoneElses := NewVisitor(t, s.URL).Enter(linkTo(api, `"embed":true`))
	page := Visitor{API: owner.With("Sec-Fetch-Dest", "iframe")}.Open(someoneElses.Base + "/deliveries")
	if page.Want(401, `id="visit-over"`); frameAncestors(page) != platformOrigin {
		t.Errorf("it may be framed by %s", frameAncestors(page))
	}
}

func TestAttemptsBodyDoesNotReplaceTheFrame(t *testing.T) {
	s, api, _ := setUp(t)
	api.Webhook(NewReceiver(t).URL)
	delivery := "/deliveries/" + path.Base(api.Delivery(api.Publish("order.paid", "{}")))
	api.Drain()
	frame := NewVisitor(t, s.URL).Enter(linkTo(api, `"embed":true`))
	body := frame.Open(s.URL + frame.Open(delivery).Find(`href="([^"]+)"[^>]*>This attempt`))
	Contains(t, body.Want(200).Header.Get("Content-Disposition"), "attachment")
}
