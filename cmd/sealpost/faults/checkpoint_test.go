package faults_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// All that is written here is less than the log that SQLite would wait for.
func TestLargeValuesLeaveTheLogEarlyAndSurviveAKill(t *testing.T) {
	t.Parallel()
	const events, size = 8, 600 << 10
	storage, receiver := SQLiteStorage(t), NewReceiver(t)
	p := Serve(t, storage)
	api := p.API.Account("acme")
	api.Webhook(receiver.URL, `"template":["{{data.text}}"]`)
	for range events {
		api.Publish("large", `{"text":"`+strings.Repeat("x", size)+`"}`)
	}
	api.Drain()
	Eventually(t, "a checkpoint", func() bool {
		file, err := os.Stat(filepath.Join(storage.Data, "sealpost.db"))
		return err == nil && file.Size() > size
	})

	p.Kill()
	api = Serve(t, storage).API.In("acme")
	sent := string(receiver.Exactly(events)[0].Body)
	deliveries := api.Get("/deliveries").JSON("data.#.id").Array()
	if len(deliveries) != events {
		t.Fatalf("%d deliveries are left", len(deliveries))
	}
	for _, id := range deliveries {
		if api.Get("/deliveries/"+id.Str).Text("attempts.0.request.body") != sent {
			t.Errorf("the attempt of %s is not what was sent", id.Str)
		}
	}
}
