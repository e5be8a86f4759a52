package main

import (
	"os"
	"path/filepath"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// CI also runs this test on the release archive and on the result of "go install".
func TestMainJob(t *testing.T) {
	t.Parallel()
	storage, receiver, trap := NewStorage(t), NewReceiver(t), NewReceiver(t)
	p := Command{Args: []string{"serve"}, Env: []string{
		"SEALPOST_DATA=" + storage.Data, "SEALPOST_DATABASE=" + storage.Database, "SEALPOST_LISTEN=127.0.0.1:0", "SEALPOST_ADMIN_KEY=" + AdminKey,
		"SEALPOST_ALLOW_NETWORK=127.0.0.0/8, ::1", "SEALPOST_LOG_FORMAT=json", "HTTP_PROXY=" + trap.URL,
	}}.Start(t).Listening()
	NewVisitor(t, p.URL).Submit(p.Await(`http\S+/setup/\w+`), "email", "me@example.com", "password", Password, "account", "acme").Want(200, "No webhooks yet")

	api := p.API.In("acme")
	webhook := api.Webhook(receiver.URL)
	event := api.Publish("certificate.issued", `{"domain_name":"example.com"}`)
	got := receiver.Await(1)[0]
	CheckSignature(t, webhook.Secret, got)
	Has(t, string(got.Body), "type", "certificate.issued", "data.domain_name", "example.com")
	if got.Header.Get("webhook-id") != event || len(trap.Requests()) > 0 {
		t.Errorf("webhook-id is %s, want %s; %d requests went to HTTP_PROXY", got.Header.Get("webhook-id"), event, len(trap.Requests()))
	}
	api.Await(api.Delivery(event), "state", "succeeded")
	p.Stop()
	Has(t, p.Await(`\{.*"msg":"attempt".*`), "event", event, "outcome", "success", "account", "acme")

	for name, want := range map[string]os.FileMode{"": 0o700, "master.key": 0o600} {
		if info, err := os.Stat(filepath.Join(storage.Data, name)); err != nil || info.Mode().Perm() != want {
			t.Errorf("the data folder's %q: %v, %v", name, info, err)
		}
	}
	again := Serve(t, storage)
	Lacks(t, again.Output(), "/setup/")
	NewVisitor(t, again.URL).SignIn("me@example.com").Open("/events/"+event).Want(200, "Delivered")
}
