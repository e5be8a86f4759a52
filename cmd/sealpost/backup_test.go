package main

import (
	"os"
	"path/filepath"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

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
	checkSecretSurvives(t, restored, webhook, receiver)
}
