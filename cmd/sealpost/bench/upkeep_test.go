package bench

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// BenchmarkRetention publishes steadily for nine times the retention, and weighs the files thrice.
func BenchmarkRetention(b *testing.B) {
	if OnPostgres() {
		b.Skip("this measure is of SQLite's files")
	}
	storage := NewStorage(b)
	p := Serve(b, storage, "--retention", "10s")
	size := func(suffix string) int64 {
		info, err := os.Stat(filepath.Join(storage.Data, server.DatabaseFile+suffix))
		Must(b, err)
		return info.Size() / 1e6
	}
	var sizes []any
	for range 3 {
		load{events: 30_000, accounts: 50, fanout: 1, rate: 1000, prefix: "steady"}.run(b, p)
		sizes = append(sizes, size(""), size("-wal"))
	}
	row("Database + WAL after 30, 60 and 90 s at 1,000 events a second, retention 10 s", "level", "%d + %d, %d + %d, %d + %d MB", sizes...)
}

func BenchmarkRecover(b *testing.B) {
	const missed = 100_000
	p, receiver := Serve(b, NewStorage(b)), NewReceiver(b)
	api := p.API.Account("missed0")
	webhook := api.Webhook(receiver.URL, `"enabled":false`)
	load{events: missed, accounts: 1, fanout: 1, prefix: "missed"}.publish(b, p)
	api.Do("PATCH", webhook.Path, `{"enabled":true}`).Want(200)

	start := time.Now()
	api.Post(webhook.Path+"/recover", "").Want(202)
	answered := time.Since(start)
	event, _ := neighbour(b, p)
	api.Await(webhook.Path+"/recover", "done", "true")
	queued := time.Since(start)
	Within(b, 10*time.Minute, "the recovery", func() bool { return len(receiver.Requests()) >= missed })
	row("Recovering 100,000: the 202, all queued, all arrived; another account's slowest event", "in the background", "%d ms, %.0f s, %.0f s; %d ms",
		answered.Milliseconds(), queued.Seconds(), time.Since(start).Seconds(), event.Milliseconds())
}
