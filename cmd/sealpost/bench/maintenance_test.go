package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// BenchmarkRetention publishes steadily for many times the retention, and measures the size of the database every 10 seconds.
// PostgreSQL gets half an hour, since it frees space only when it vacuums, about once a minute.
func BenchmarkRetention(b *testing.B) {
	const rate, interval = 1000, 10 * time.Second
	length := 2 * time.Minute
	if OnPostgres() {
		length = 30 * time.Minute
	}
	storage := NewStorage(b)
	p := Serve(b, storage, "--retention", "10s")
	var megabytes []float64
	start := time.Now()
	for time.Since(start) < length {
		load{events: rate * int(interval.Seconds()), accounts: 50, fanout: 1, rate: rate, prefix: "steady"}.run(b, p)
		megabytes = append(megabytes, databaseBytes(b, storage)/1e6)
		fmt.Printf("%4.0f s: %.0f MB\n", time.Since(start).Seconds(), megabytes[len(megabytes)-1])
	}
	late := megabytes[len(megabytes)/2:]
	row(fmt.Sprintf("The database in the second half of %s at 1,000 events a second, retention 10 s", length), "level within 10%",
		"from %.0f to %.0f MB, at %.0f a second", slices.Min(late), slices.Max(late), float64(len(megabytes))*rate*interval.Seconds()/time.Since(start).Seconds())
	if log, err := os.Stat(filepath.Join(storage.Data, server.DatabaseFile+"-wal")); err == nil {
		row("SQLite's write-ahead log by then", "none", "%d MB", log.Size()/1e6)
	}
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
