package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// BenchmarkRetention publishes steadily for many times the retention, and measures the size of the database after each period.
// PostgreSQL gets longer ones, since it frees space only when it vacuums, about once a minute.
func BenchmarkRetention(b *testing.B) {
	seconds := 30
	if OnPostgres() {
		seconds = 60
	}
	storage := NewStorage(b)
	p := Serve(b, storage, "--retention", "10s")
	var sizes []string
	for range 3 {
		load{events: 1000 * seconds, accounts: 50, fanout: 1, rate: 1000, prefix: "steady"}.run(b, p)
		size := fmt.Sprintf("%.0f", databaseBytes(b, storage)/1e6)
		if log, err := os.Stat(filepath.Join(storage.Data, server.DatabaseFile+"-wal")); err == nil {
			size += fmt.Sprintf(" + %d", log.Size()/1e6)
		}
		sizes = append(sizes, size)
	}
	row(fmt.Sprintf("Database + SQLite's WAL after each %d s at 1,000 events a second, retention 10 s", seconds), "level", "%s MB", strings.Join(sizes, ", "))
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
