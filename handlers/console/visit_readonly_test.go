package console_test

import (
	"context"
	"path"
	"regexp"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestReadOnlyVisitHasNoControls(t *testing.T) {
	s, api, owner := setUp(t, NewMailbox(t, 0).Use)
	fill(t, api, owner)
	api.Post("/alert_addresses", `{"email":"ops@example.com"}`).Want(201)
	pages := NewVisitor(t, s.URL).Enter(linkTo(api, `"read_only":true`)).Crawl("/")
	if len(pages) < 17 {
		t.Errorf("only %d pages were reached", len(pages))
	}
	for _, page := range pages { // a link to a form would have been rejected on the way
		for _, form := range regexp.MustCompile(`<form[^>]*method="post"[^>]*>(.*?)</form>`).FindAllString(page.Body, -1) {
			if strings.Contains(form, "<button") && !strings.Contains(form, "/logout") {
				t.Errorf("%s has the form %.200s", page.Path, form)
			}
		}
		page.Lacks("hx-post", `type="checkbox"`)
		if secret := regexp.MustCompile(`whsec_[\w+/]{8}`).FindString(page.Body); secret != "" {
			t.Errorf("%s shows the secret %s", page.Path, secret)
		}
	}
}

// fill gives every page of an account something to show.
func fill(t *testing.T, api API, owner Visitor) {
	t.Helper()
	dead := api.Webhook(NewReceiver(t).Answer(Status(410)).URL)
	api.Webhook(owner.Submit("/service-webhooks", "step", "inbox").Find(`value="(https://inbox[^"]+)"`))
	api.Publish("order.paid", `{"order":4711}`)
	api.Await(dead.Path, "enabled", "false")
	api.Post("/reports", `{"kind":"certificate.issued","cert_id":7,"domains":["shop.example.com"]}`).Want(202)
	api.Post(dead.Path+"/test", "").Want(200)
	api.Drain()
}

func TestReadOnlyHoldsInTheStore(t *testing.T) {
	s, api, _ := setUp(t, NewMailbox(t, 0).Use)
	receiver, ctx := NewReceiver(t), context.Background()
	webhook := api.Webhook(receiver.URL)
	delivery := path.Base(api.Delivery(api.Publish("order.paid", "{}")))
	api.Drain()
	link := path.Base(linkTo(api, `"read_only":true`))
	if name, err := s.Store.PeekLink(ctx, models.ForPortal, link); name != "acme Ltd" {
		t.Fatalf("the link is for %q: %v", name, err)
	}
	session, err := s.Store.EnterPortal(ctx, link)
	Must(t, err)
	caller, err := s.Store.CallerOfSession(ctx, session)
	Must(t, err)
	tenant, err := s.Store.Tenant(ctx, caller, "acme")
	Must(t, err)

	refused := func(_ any, err error) {
		t.Helper()
		if !models.Is(err, models.Forbidden) {
			t.Errorf("got %v", err)
		}
	}
	refused(tenant.Test(ctx, webhook.ID, ""))
	refused(tenant.UpdateWebhook(ctx, webhook.ID, models.WebhookInput{Enabled: new(false)}))
	refused(tenant.RecoverWith(ctx, webhook.ID, models.RecoverInput{}))
	refused(tenant.CreateKey(ctx, models.KeyInput{Name: "k"}))
	refused(tenant.Keys(ctx, models.PageRequest{}))
	refused(tenant.PortalLink(ctx))
	refused(tenant.SpareInbox(ctx))
	refused(tenant.AddAlertAddress(ctx, models.AlertAddressInput{Email: "ops@example.com"}))
	refused(nil, tenant.Resend(ctx, delivery))
	refused(nil, tenant.DeleteWebhook(ctx, webhook.ID))
	receiver.Exactly(1)
}
