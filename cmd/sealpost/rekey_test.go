package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/secretbox"
)

func TestANewDataKeyReachesEverySecretAndEveryRunningNode(t *testing.T) {
	t.Parallel()
	storage, receiver, mailbox := NewStorage(t), NewReceiver(t), NewMailbox(t, 0)
	storage.MasterKey = secretbox.NewKey().Encode()
	toMail := NewRelay(t, mailbox.Addr)
	toMail.Drop()
	flags := []string{"--smtp", "smtp://" + toMail.Addr, "--mail-from", "sealpost@example.com"}
	nodes := []*Process{Serve(t, storage, flags...)}
	if OnPostgres() {
		nodes = append(nodes, Serve(t, storage, flags...))
	}
	p, api := nodes[0], nodes[0].API.Account("acme")
	webhook := api.Webhook(receiver.URL)
	api.Post("/alert_addresses", `{"email":"ops@example.com"}`).Want(201)
	const grant = "/api/v1/auth/app-portal-access/acme"
	granted := p.API.With("Idempotency-Key", "once").Post(grant, "").Want(200).Body
	visitor := NewVisitor(t, p.URL).Enter(api.Post("/portal_links", "").Text("url"))
	visitor.Post("/keys", Form("name", "unseen")).Want(303)
	RunOn(t, storage, "user", "add", "--email", "admin@example.com", "--role", "admin", "--password-stdin").Want(t, 0)
	admin := NewVisitor(t, p.URL).SignIn("admin@example.com")
	seed, _ := EnableSecondFactor(t, admin)
	in, err := open(t.Context(), storage, "")
	Must(t, err)
	Must(t, in.Store.PutACMEValue(t.Context(), "account", []byte("a key")))
	Must(t, in.Close())
	api.Drain()

	db := Connect(t, storage)
	old, tables := EncryptedValues(t, db)
	if want := "[river_job users visits alert_addresses acme_values replays webhooks]"; fmt.Sprint(tables) != want {
		t.Fatalf("there are secrets in %v, want %s", tables, want)
	}
	oldMaster := storage.MasterKey
	for range 2 {
		next := secretbox.NewKey().Encode()
		RunOn(t, storage, "rekey", "--new-data-key", "--new-master-key", next).Want(t, 0, "encrypted anew: 7")
		storage.MasterKey = next
	}
	now, _ := EncryptedValues(t, db)
	if len(now) != len(old) || slices.ContainsFunc(now, func(value string) bool { return slices.Contains(old, value) }) {
		t.Error("not every secret was encrypted anew")
	}

	// The nodes have neither new key, and go on: each seals a secret, and signs with those of the others.
	webhooks := []Webhook{webhook}
	for _, node := range nodes {
		webhooks = append(webhooks, node.API.In("acme").Webhook(receiver.URL))
	}
	for _, node := range nodes {
		for _, w := range webhooks {
			node.API.In("acme").Post(w.Path+"/test", "").Has("ok", "true")
			CheckSignature(t, w.Secret, receiver.Requests()[len(receiver.Requests())-1])
		}
	}
	Matching(t, visitor.Open("/keys").Revealed(), "^sp_")
	for _, node := range nodes {
		node.Stop()
	}

	// A new start has only the newest data key.
	ServeCommand(storage, "--master-key", oldMaster).Run(t).Want(t, 1, "master key is not the one")
	toMail.Heal()
	p = Serve(t, storage, flags...)
	Visitor{API: NewVisitor(t, p.URL).With("Cookie", admin.Cookies())}.Open("/admin/audit").Want(200, "changed the data key")
	NewVisitor(t, p.URL).SignIn("admin@example.com").Submit("/login/code", "code", TOTPCode(t, seed, 30*time.Second)).Want(200, "Signed in as admin")
	p.API.In("acme").Post("/alert_addresses", `{"email":"ops@example.com"}`).Want(201)
	p.API.With("Idempotency-Key", "once").Post(grant, "").Want(200, granted)
	mailbox.Exactly(2)
	p.Stop()
	checkSecretSurvives(t, storage, webhooks[1], receiver)
}

func TestANewDataKeySurvivesAKillAtAnyPoint(t *testing.T) {
	Slow(t)
	t.Parallel()
	storage, receiver := NewStorage(t), NewReceiver(t)
	p := Serve(t, storage, "--max-webhooks", "2000")
	api, db := p.API.Account("acme"), Connect(t, storage)
	var webhooks []Webhook
	for range 600 {
		webhooks = append(webhooks, api.Webhook(receiver.URL))
	}
	valueOf := func(query string) (value string) {
		Must(t, db.Read.QueryRowContext(t.Context(), query).Scan(&value))
		return value
	}
	const dataKey = "SELECT value FROM settings WHERE name = 'data_key'"
	// Each rekey is killed as soon as this has changed, and the next starts from what it has left.
	for _, watched := range []string{"", dataKey, "SELECT sealed FROM webhooks WHERE id = 1", "SELECT sealed FROM webhooks WHERE id = 350", "SELECT sealed FROM webhooks WHERE id = 600"} {
		before := ""
		if watched != "" {
			before = valueOf(watched)
		}
		rekey := Command{Args: append([]string{"rekey", "--new-data-key"}, Flags(storage)...)}.Start(t)
		for watched != "" && valueOf(watched) == before && !rekey.Exited() {
			time.Sleep(100 * time.Microsecond)
		}
		rekey.Kill()
		webhooks = append(webhooks, api.Webhook(receiver.URL))
		for _, w := range []Webhook{webhooks[0], webhooks[599], webhooks[len(webhooks)-1]} {
			api.Post(w.Path+"/test", "").Has("ok", "true")
			CheckSignature(t, w.Secret, receiver.Requests()[len(receiver.Requests())-1])
		}
		in, err := open(t.Context(), storage, "") // as a new start would
		Must(t, err)
		tenant, err := in.Store.Tenant(t.Context(), operator, "acme")
		Must(t, err)
		_, err = tenant.AllWebhooks(t.Context())
		Must(t, err)
		Must(t, in.Close())
	}

	// A secret that is stored while the last one runs must have the new key too. From far away, it must not lock the account for long.
	distant := storage
	if OnPostgres() {
		var relay *Relay
		relay, distant.Database = RelayURL(t, storage.Database)
		relay.Delay(20 * time.Millisecond)
	}
	rekey := Command{Args: append([]string{"rekey", "--new-data-key"}, Flags(distant)...)}.Start(t)
	for i := 0; !rekey.Exited(); i++ {
		webhooks[0].Secret = api.Post(webhooks[0].Path+"/rotate_secret", "").Want(200).Text("secret")
		api.Post(webhooks[1+i%599].Path+"/rotate_secret", "").Want(200)
	}
	rekey.Wait().Want(t, 0, "The data key was replaced")
	p.Stop()
	p = Serve(t, storage)
	p.API.In("acme").Post("/events", `{"type":"a","data":{}}`).Has("deliveries", "605") // it has opened them all
}

// checkSecretSurvives starts a server and checks that the webhook's secret has survived.
func checkSecretSurvives(t *testing.T, storage server.Storage, webhook Webhook, receiver *Receiver) {
	t.Helper()
	p := Serve(t, storage)
	p.API.In("acme").Post(webhook.Path+"/test", "").Has("ok", "true")
	got := receiver.Requests()
	CheckSignature(t, webhook.Secret, got[len(got)-1])
	p.Stop()
}

func TestRekey(t *testing.T) {
	t.Parallel()
	storage, receiver := NewStorage(t), NewReceiver(t)
	p := Serve(t, storage)
	webhook := p.API.Account("acme").Webhook(receiver.URL)
	first := ReadFile(t, MasterKeyFile(storage))
	RunOn(t, storage, "rekey").Want(t, 0, MasterKeyFile(storage))
	if kept, _ := filepath.Glob(MasterKeyFile(storage) + ".old-*"); len(kept) != 1 || ReadFile(t, kept[0]) != first {
		t.Errorf("the key of earlier backups is not kept in %v", kept)
	}
	later := p.API.In("acme").Webhook(receiver.URL) // sealed by a server that started with the old key
	p.Stop()
	checkSecretSurvives(t, storage, webhook, receiver)
	checkSecretSurvives(t, storage, later, receiver)
	ServeCommand(storage, "--master-key", first).Run(t).Want(t, 1, "master key is not the one")

	// The two states that an interruption can leave: before the database changed, and after.
	second := ReadFile(t, MasterKeyFile(storage))
	Must(t, os.WriteFile(MasterKeyFile(storage)+".new", []byte(secretbox.NewKey().Encode()), 0o600))
	checkSecretSurvives(t, storage, webhook, receiver)
	Must(t, os.WriteFile(MasterKeyFile(storage), []byte(first), 0o600))
	Must(t, os.WriteFile(MasterKeyFile(storage)+".new", []byte(second), 0o600))
	checkSecretSurvives(t, storage, webhook, receiver)
	if ReadFile(t, MasterKeyFile(storage)) != second {
		t.Error("the interrupted rekey was not finished")
	}

	Must(t, os.Remove(MasterKeyFile(storage)))
	storage.MasterKey = second
	third := secretbox.NewKey().Encode()
	RunOn(t, storage, "rekey").Want(t, 1, "SEALPOST_NEW_MASTER_KEY")
	RunOn(t, storage, "rekey", "--new-master-key", third).Want(t, 0)
	RunOn(t, storage, "rekey", "--new-master-key", third).Want(t, 0) // as after an interruption
	storage.MasterKey = third
	checkSecretSurvives(t, storage, webhook, receiver)
}
