package bench

import (
	"context"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/secretbox"
)

func postgresStorage(b *testing.B) server.Storage {
	if !OnPostgres() {
		b.Skip("set TEST_DATABASE=postgres")
	}
	storage := NewStorage(b)
	storage.MasterKey = secretbox.NewKey().Encode()
	return storage
}

// BenchmarkDistant has the database a round trip of 2 ms away, as in another zone. The relay takes its share of the machine.
func BenchmarkDistant(b *testing.B) {
	distant := func() float64 {
		storage := postgresStorage(b)
		var relay *Relay
		relay, storage.Database = RelayURL(b, storage.Database)
		node := Serve(b, storage)
		defer node.Stop()
		relay.Delay(time.Millisecond)
		return busy.run(b, node).perSecond
	}
	compare("Busy, with 1 ms each way to PostgreSQL", "0.7 times or more", "a second", "the direct",
		distant, func() float64 { return fresh(b, busy).perSecond })
}

func BenchmarkTwoNodes(b *testing.B) {
	var waits []float64
	twoNodes := func() float64 {
		storage := postgresStorage(b)
		first, second := Serve(b, storage), Serve(b, storage)
		defer first.Stop()
		defer second.Stop()
		stop := sampleLockWaits(b, storage.Database)
		rate := busy.run(b, first, second).perSecond
		waits = append(waits, stop())
		return rate
	}
	compare("Busy, on two nodes with the same accounts", "1 times or more", "a second", "one node's",
		twoNodes, func() float64 { return fresh(b, busy).perSecond })
	row("Of that time, one node waits for the other's locks", "none", "%.0f%%", median(waits))
}

// sampleLockWaits looks 50 times a second whether a session waits for a lock. stop returns the percentage of times that one did.
func sampleLockWaits(b *testing.B, url string) (stop func() float64) {
	conn, err := pgx.Connect(b.Context(), url)
	Must(b, err)
	ctx, cancel := context.WithCancel(b.Context())
	share := make(chan float64)
	go func() {
		const query = "SELECT count(*) > 0 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
		var samples, waiting float64
		for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
			var waits bool
			if err := conn.QueryRow(b.Context(), query).Scan(&waits); err != nil {
				b.Error(err)
			}
			samples++
			if waits {
				waiting++
			}
		}
		_ = conn.Close(b.Context())
		share <- 100 * waiting / samples
	}()
	return func() float64 {
		cancel()
		return <-share
	}
}
