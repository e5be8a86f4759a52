package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestMain(m *testing.M) {
	if path := os.Getenv(clockFile); path != "" {
		followClockFile(path)
		main()
		return
	}
	status := m.Run()
	RemoveBinary()
	os.Exit(status)
}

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

func TestSecondServerIsRefused(t *testing.T) {
	t.Parallel()
	storage := SQLiteStorage(t)
	first := Serve(t, storage)
	ServeCommand(storage).Run(t).Want(t, 1, "already running")
	first.API.Get("/readyz")
}

func TestBadFlagsAreNamedAndCreateNothing(t *testing.T) {
	t.Parallel()
	storage := SQLiteStorage(t)
	for flag, value := range map[string]string{
		"--allow-network": "lan", "--trusted-proxy": "10.0.0.0/33", "--admin-key": "short", "--retention": "30", "--public-url": "example.com",
		"--proxy": "socks5://127.0.0.1", "--smtp": "smtp://127.0.0.1", "--max-webhooks": "0", "--log-format": "xml",
	} {
		if run := ServeCommand(storage, flag, value).Run(t); run.Status == 0 || !strings.Contains(run.Output, flag) {
			t.Errorf("%s %s: %+v", flag, value, run)
		}
	}
	if _, err := os.Stat(storage.Data); err == nil {
		t.Error("the data folder was created")
	}
	Lacks(t, ServeCommand(storage, "--database", "postgres://me:hunter2@[").Run(t).Want(t, 1, "database URL").Output, "hunter2")
}

func TestARetentionOfMinutesIsPointedOut(t *testing.T) {
	t.Parallel()
	Serve(t, NewStorage(t), "--retention", "6m").Await(`m means minutes.*6m0s`)
	Lacks(t, Serve(t, NewStorage(t), "--retention", "1d").Output(), "--retention")
}

func TestUserCommandsWorkWhileServing(t *testing.T) {
	t.Parallel()
	storage := NewStorage(t)
	p := Serve(t, storage)
	add := []string{"user", "add", "--email", "Owner@Example.com", "--role", "owner", "--account", "acme", "--password-stdin"}
	RunOn(t, storage, add...).Want(t, 1, `no account "acme"`)
	p.API.Account("acme")
	RunOn(t, storage, add...).Want(t, 0)
	owner := NewVisitor(t, p.URL).SignIn("owner@example.com")

	output := RunOn(t, storage, "user", "reset", "--email", "owner@example.com", "--public-url", p.URL).Want(t, 0).Output
	NewVisitor(t, p.URL).Submit(regexp.MustCompile(`http\S+`).FindString(output), "password", "something else").Want(200, "Overview")
	owner.Do("GET", "/overview", "").Want(303)
	RunOn(t, storage, "user", "reset", "--email", "owner@example.com", "--password-stdin").Want(t, 0)
	owner.SignIn("owner@example.com")
	RunOn(t, storage, "user", "reset", "--email", "nobody@example.com").Want(t, 1, "no user")
	Run(t, "version").Want(t, 0, "sealpost ")
}
