package console_test

import (
	"bytes"
	"context"
	"mime/multipart"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

const logoFile = `<svg xmlns="http://www.w3.org/2000/svg"><circle r="5"/></svg>`

// saveSettings posts the form as a browser does, with a file if there is one.
func saveSettings(t *testing.T, admin Visitor, file string, pairs ...string) Response {
	t.Helper()
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	if file != "" {
		part, err := form.CreateFormFile("logo", "logo.png")
		Must(t, err)
		_, err = part.Write([]byte(file))
		Must(t, err)
	}
	for pair := range slices.Chunk(pairs, 2) {
		Must(t, form.WriteField(pair[0], pair[1]))
	}
	Must(t, form.Close())
	return admin.With("Content-Type", form.FormDataContentType()).Post("/admin/settings", body.String())
}

func TestSettingsForm(t *testing.T) {
	s, _, _ := setUp(t)
	admin := s.User("admin@example.com", models.RoleAdmin)
	stored := func() Response { return s.API.Get("/api/v1/settings") }
	good := []string{"name", "Example Cloud", "formats", "standard", "frame_ancestors", "https://a.example\r\n\r\nhttps://b.example, https://c.example"}

	saveSettings(t, admin, logoFile, append(good, "accent", "#ff0", "step", "preview")...).Want(200, `src="data:image/svg+xml;base64,`, "colour=ffff00")
	saveSettings(t, admin, strings.Repeat("x", 3<<20), good...).Want(422, "256 KiB", `value="Example Cloud"`)
	refused := saveSettings(t, admin, logoFile, append(good, "accent", "teal", "support_url", "help")...).Want(422, "#rrggbb", "http or https", `value="teal"`)
	stored().Has("name", "Sealpost", "logo", "")

	// The second try needs no second upload.
	kept := refused.Find(`name="new_logo" value="([^"]+)"`)
	saveSettings(t, admin, "", append(good, "new_logo", kept)...).Want(303)
	stored().Has("name", "Example Cloud", "logo", kept, "formats", `["standard"]`, "certificates", "false", "frame_ancestors.#", "3")
	saveSettings(t, admin, "", good...).Want(303)
	stored().Has("logo", kept)
	admin.Open("/admin/audit").Want(200, "Name: from “Sealpost” to “Example Cloud”", "Logo: changed", "Formats: from all to standard", "Certificates: from on to off")

	anonymous := NewVisitor(t, s.URL)
	image := anonymous.Open(anonymous.Open("/login").Find(`<img src="([^"]+)"`)).Want(200, logoFile)
	Contains(t, image.Header.Get("Content-Security-Policy")+image.Header.Get("Content-Type"), "sandbox; default-src 'none'", "image/svg+xml")
	saveSettings(t, admin, "", append(good, "remove_logo", "yes")...).Want(303)
	anonymous.Open("/login").Lacks("<img", "icon.svg")
	anonymous.Open("/brand/logo").Want(404)
	anonymous.Open("/brand/accent.css?colour=}body{").Want(400)
}

func TestBrandedPortalShowsNothingForeign(t *testing.T) {
	mailbox := NewMailbox(t, 0)
	s, api, owner := setUp(t, mailbox.Use)
	const name = `Cloud <script>"&'`
	configure(s, `"name":"Cloud <script>\"&'","accent":"#ffe600","support_url":"https://example.com/help","formats":["standard"],"certificates":false`)
	visitor := NewVisitor(t, s.URL).Enter(linkTo(api))
	pages := visitor.Crawl("/") // while the lists are empty
	dead := api.Webhook(NewReceiver(t).Answer(Status(410)).URL)
	api.Webhook(owner.Submit("/service-webhooks", "step", "inbox").Find(`value="(https://inbox[^"]+)"`))
	api.Publish("order.paid", "{}")
	api.Await(dead.Path, "enabled", "false")
	api.Drain()

	foreign := regexp.MustCompile(`(?i).{0,40}(sealpost|bbserver|brandssl|bizbasics|openprovider|vanitycert|ssl_panel|member\.|webhook\.failing|certificate[s.]|domain\.created).{0,40}`)
	// A delivery's headers are shown as they were sent, and a receiver's mutual TLS is not the platform's business.
	allowed := strings.NewReplacer("Sealpost/1", "", "known-certificates", "")
	for _, page := range slices.Concat(pages, visitor.Crawl("/"), []Page{NewVisitor(t, s.URL).Open("/login")}) {
		page.Want(200, " · "+name+"</title>", "accent.css?colour=ffe600", "https://example.com/help")
		Lacks(t, page.HTML, "<script>")
		if found := foreign.FindString(allowed.Replace(page.Body)); found != "" {
			t.Errorf("%s says %q", page.Path, found)
		}
	}
	visitor.Open("/service-webhooks/new").Want(200, "order.paid").Lacks(`name="format"`, `name="scope_type"`)
	visitor.Open("/service-webhooks").Lacks("Standard Webhooks")
	visitor.Open("/certificates").Want(404)
	visitor.Open("/event-types/ssl_panel.issued").Want(404)

	NewVisitor(t, s.URL).Submit("/forgot", "email", ownerEmail).Want(200)
	for _, message := range mailbox.Exactly(2) {
		Contains(t, message, name, "Support: https://example.com/help")
		Lacks(t, message, "Sealpost")
	}
}

func TestFormOffersTheChosenFormats(t *testing.T) {
	s, api, owner := setUp(t)
	url := NewReceiver(t).URL
	old := api.Webhook(url, `"format":"openprovider"`, `"event_types":["ssl_panel.issued"]`, `"scope":{"type":"cert_id","cert_id":7}`)
	configure(s, `"formats":["standard","vanitycert"],"default_format":"vanitycert"`)
	owner.Open("/service-webhooks/new").Want(200, `value="vanitycert" selected`).Lacks("Openprovider", "ssl_panel")
	owner.Submit("/service-webhooks", "url", "nonsense", "format", "bbserver").Want(422, "formats that are offered", `href="#url"`)

	configure(s, `"formats":["brandssl"],"certificates":false`)
	owner.Submit("/service-webhooks", "url", url).Want(200, "BrandSSL")
	owner.Open("/service-webhooks").Want(200, "BrandSSL", "Openprovider")
	page := "/service-webhooks/" + old.ID
	owner.Open(page+"/edit").Want(200, `value="openprovider" selected`, `value="brandssl"`, `value="ssl_panel.issued"`, `value="cert_id" checked`)
	owner.Submit(page, "url", url, "description", "renamed").Want(200, "saved")
	api.Get(old.Path).Has("format", "openprovider")
}

func TestCatalogueFollowsTheSettings(t *testing.T) {
	s, api, _ := setUp(t, func(c *server.Config) { c.AlertAccount = "ops" })
	s.API.Account("ops")
	admin := s.User("admin@example.com", models.RoleAdmin)
	listed := func(account string) string {
		var names []string
		for _, match := range regexp.MustCompile(`class="mono name"[^>]*>([^<]+)`).FindAllStringSubmatch(admin.Open("/event-types?account="+account).Body, -1) {
			names = append(names, match[1])
		}
		return strings.Join(names, " ")
	}
	api.Publish("order.paid", "{}")
	api.Publish("member.added", "{}") // which is also a vendor's
	Matching(t, listed("acme"), `^member.added order.paid api_key.created .*certificate.issued .*ssl_panel.issued`)
	Lacks(t, listed("acme"), "webhook.failing")
	Contains(t, listed("ops"), "webhook.failing")

	configure(s, `"formats":["bizbasics"]`)
	Contains(t, listed("acme"), "org.created", "certificate.issued") // it passes reports on under their standard names
	Lacks(t, listed("acme"), "ssl_panel", " ping")

	configure(s, `"formats":["standard"],"certificates":false`)
	Matching(t, listed("acme"), `^member.added order.paid api_key.created webhook.test$`)
	api.Post("/reports", `{"kind":"domain.created","domains":["shop.example.com"]}`).Want(202)
	api.Post("/reports", `{"kind":"certificate.issued","domains":["shop.example.com"]}`).Want(202)
	Matching(t, listed("acme"), `^member.added order.paid api_key.created domain.created webhook.test$`)
	admin.Open("/service-webhooks/new").Want(200, "Only one domain").Lacks("Only one certificate")
}

func TestSetupAsksAboutThePlatform(t *testing.T) {
	t.Parallel()
	s := Start(t)
	link, _, err := s.Store.SetupLink(context.Background())
	Must(t, err)
	v := NewVisitor(t, s.URL)
	v.Submit(link.URL, "email", "x", "password", Password, "platform_name", strings.Repeat("n", 61), "certificates", "no").
		Want(422, "60 characters", "Enter an e-mail address", `value="no" checked`)
	v.Submit(link.URL, "email", "me@example.com", "password", Password, "platform_name", " Example Cloud ", "certificates", "no").
		Want(200, "Example Cloud", "formats to offer under Settings").Lacks("Sealpost", "Certificates")
}
