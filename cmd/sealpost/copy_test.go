package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/models/database"
)

func TestCopyKnowsEveryTable(t *testing.T) {
	t.Parallel()
	storage := SQLiteStorage(t)
	Serve(t, storage).Stop()
	db, err := storage.Connect(t.Context())
	Must(t, err)
	defer db.Close()
	var tables []string
	Must(t, db.Read.NewRaw(`SELECT name FROM sqlite_schema WHERE type = 'table'
		AND name NOT LIKE 'river_%' AND name NOT LIKE 'bun_%' AND name NOT LIKE 'sqlite_%' ORDER BY name`).Scan(t.Context(), &tables))
	if known := slices.Sorted(slices.Values(database.Tables)); !slices.Equal(tables, known) {
		t.Errorf("the schema has %v, and copy knows %v", tables, known)
	}
}

func TestCopyToPostgres(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	storage, target, receiver, mailbox := SQLiteStorage(t), NewPostgres(t), NewReceiver(t), NewMailbox(t, 0)
	p := Serve(t, storage, "--smtp", fmt.Sprint("smtp://127.0.0.1:", DeadPort(t)), "--mail-from", "sealpost@example.com")
	api := p.API.Account("acme")
	webhook := api.Webhook(receiver.URL, `"retry_schedule":[8]`)
	RunOn(t, storage, "user", "add", "--email", "me@example.com", "--role", "admin", "--password-stdin").Want(t, 0)
	NewVisitor(t, p.URL).Submit("/forgot", "email", "me@example.com").Want(200) // this mail cannot leave yet
	api.Post("/reports", fmt.Sprintf(`{"kind":"certificate.issued","cert_id":1,"certificate_pem":%q}`, certtest.Root().Valid("example.com").PEM)).Want(202)
	event := api.With("Idempotency-Key", "once").Publish("a", `{"s":"é \u0000 \\"}`)
	api.Drain()
	paths := []string{"", "/certificates/1/chain.pem", "/events/" + event, api.Delivery(event)}
	answers := func(api API) (all string) {
		for _, path := range paths {
			all += api.Get(path).Body
		}
		return all
	}
	before := answers(api)
	api.Get("/usage") // so that the copy has events that are counted, and one that is not
	Run(t, "copy", "--data", storage.Data, "--to", target).Want(t, 1, "stop it first")
	receiver.Answer(Status(500))
	retry := api.Delivery(api.Publish("a", "{}"))
	api.Await(retry, "attempts.#", "1")
	p.Stop()

	Run(t, "copy", "--data", storage.Data, "--to", target).Want(t, 0, "deliveries         3 of 3", "as many rows")
	Run(t, "copy", "--data", storage.Data, "--to", target).Want(t, 1, "already contains")
	receiver.Answer(Status(200))
	storage.Database = target
	var config server.Config
	mailbox.Use(&config)
	p = Serve(t, storage, "--smtp", config.SMTP, "--mail-from", config.MailFrom)
	api = p.API.In("acme")
	if after := answers(api); after != before {
		t.Errorf("before the copy:\n%s\nafter:\n%s", before, after)
	}
	api.Await(retry, "state", "succeeded").Has("attempts.#", "2")
	if usage := api.Get("/usage"); usage.Text("data.#") == "1" { // not across midnight
		usage.Has("data.0.events", "3", "data.0.deliveries", "3", "data.0.attempts", "4")
	}
	api.With("Idempotency-Key", "once").Post("/events", `{"type":"a","data":{"s":"é \u0000 \\"}}`).Has("id", event)
	api.Publish("new", "{}")
	CheckSignature(t, webhook.Secret, receiver.Exactly(5)[4])
	NewVisitor(t, p.URL).SignIn("me@example.com")
	if !strings.Contains(mailbox.Exactly(1)[0], "/password/") {
		t.Error("the waiting e-mail was not moved")
	}
}

func TestCopyKeepsPausesAndCancellations(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	storage, target, receiver := SQLiteStorage(t), NewPostgres(t), NewReceiver(t)
	p := Serve(t, storage)
	api := p.API.Account("acme")
	api.Webhook(receiver.URL)
	api.Do("PUT", "/pause", "").Want(200)
	api.Publish("wrong", "{}")
	api.Publish("right", "{}")
	const cancel = `{"action":"cancel","filter":{"type":"wrong"}}`
	operation := api.Post("/operations", cancel).Want(202).Text("id")
	p.Stop()

	Run(t, "copy", "--data", storage.Data, "--to", target).Want(t, 0)
	storage.Database = target
	api = Serve(t, storage).API.In("acme")
	receiver.Exactly(0)
	api.Get("/deliveries?operation_id="+operation).Has("data.#.cancelled", "[true]")
	api.Post("/operations", cancel).Want(202).Has("total", "0")
	api.Do("DELETE", "/pause", "").Want(204)
	Has(t, string(receiver.Exactly(1)[0].Body), "type", "right")
}

func TestCopyOverAConnectionThatGoesSilent(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	storage := SQLiteStorage(t)
	p := Serve(t, storage)
	event := p.API.Account("acme").Publish("cut.off.here", "{}")
	p.Stop()
	relay, target := RelayURL(t, NewPostgres(t))

	relay.ForgetAfter("cut.off.here")
	Run(t, "copy", "--data", storage.Data, "--to", target).Want(t, 1, "connection to PostgreSQL was lost", "run the command again")
	// The server never heard that the first run is over, but its locks must be gone.
	Run(t, "copy", "--data", storage.Data, "--to", target).Want(t, 0, "as many rows")
	storage.Database = target
	Serve(t, storage).API.In("acme").Get("/events/"+event).Has("type", "cut.off.here")
}
