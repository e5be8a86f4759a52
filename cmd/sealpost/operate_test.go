package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/secretbox"
)

// stillSigns starts a server and checks that the webhook's secret has survived.
func stillSigns(t *testing.T, storage server.Storage, webhook Webhook, receiver *Receiver) {
	t.Helper()
	p := Serve(t, storage)
	p.API.In("acme").Post(webhook.Path+"/test", "").Has("ok", "true")
	got := receiver.Requests()
	CheckSignature(t, webhook.Secret, got[len(got)-1])
	p.Stop()
}

func TestBackupWhileServingRestores(t *testing.T) {
	t.Parallel()
	storage, restored, receiver := SQLiteStorage(t), SQLiteStorage(t), NewReceiver(t).Answer(Status(500))
	p := Serve(t, storage)
	api := p.API.Account("acme")
	webhook := api.Webhook(receiver.URL, `"ordered":true`, `"retry_schedule":[3600]`)
	var load Traffic
	stop := load.Start(t, api)
	load.AwaitMore(t, 100)
	before := load.Snapshot()
	Must(t, os.MkdirAll(restored.Data, 0o700))
	file := filepath.Join(restored.Data, server.DatabaseFile)
	RunOn(t, storage, "backup", file).Want(t, 0, "master key")
	stop()
	RunOn(t, storage, "backup", file).Want(t, 1, "already exists")
	RunOn(t, SQLiteStorage(t), "backup", file+"2").Want(t, 1, "no Sealpost database")
	p.Kill()

	receiver.Answer(Status(200))
	restored.MasterKey = ReadFile(t, MasterKeyFile(storage))
	p = Serve(t, restored)
	p.API.In("acme").Do("PATCH", webhook.Path, `{"ordered":false}`).Want(200)
	before.AwaitArrival(t, receiver)
	p.Stop()
	stillSigns(t, restored, webhook, receiver)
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
	stillSigns(t, storage, webhook, receiver)
	stillSigns(t, storage, later, receiver)
	ServeCommand(storage, "--master-key", first).Run(t).Want(t, 1, "master key is not the one")

	// The two states that an interruption can leave: before the database changed, and after.
	second := ReadFile(t, MasterKeyFile(storage))
	Must(t, os.WriteFile(MasterKeyFile(storage)+".new", []byte(secretbox.NewKey().Encode()), 0o600))
	stillSigns(t, storage, webhook, receiver)
	Must(t, os.WriteFile(MasterKeyFile(storage), []byte(first), 0o600))
	Must(t, os.WriteFile(MasterKeyFile(storage)+".new", []byte(second), 0o600))
	stillSigns(t, storage, webhook, receiver)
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
	stillSigns(t, storage, webhook, receiver)
}

func TestRefusedStartChangesNothing(t *testing.T) {
	t.Parallel()
	storage := NewStorage(t)
	Serve(t, storage).Stop()
	key := ReadFile(t, MasterKeyFile(storage))
	refused := func(want string, args ...string) {
		t.Helper()
		before, _ := os.ReadFile(filepath.Join(storage.Data, server.DatabaseFile))
		ServeCommand(storage, args...).Run(t).Want(t, 1, want)
		if after, _ := os.ReadFile(filepath.Join(storage.Data, server.DatabaseFile)); string(after) != string(before) {
			t.Errorf("%s: the database was changed", want)
		}
	}
	refused("master key is not the one", "--master-key", secretbox.NewKey().Encode())
	refused("32 bytes in base64", "--master-key", "short")
	Must(t, os.Remove(MasterKeyFile(storage)))
	refused("master key is missing")
	if _, err := os.Stat(MasterKeyFile(storage)); err == nil {
		t.Error("a new master key was made")
	}

	db, err := storage.Connect(t.Context())
	Must(t, err)
	_, err = db.Write.ExecContext(t.Context(), "INSERT INTO bun_migrations (name, group_id) VALUES ('9999', 99)")
	Must(t, errors.Join(err, db.Close()))
	refused("newer release", "--master-key", strings.TrimSpace(key))
}
