package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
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
	storage := postgresStorage(b)
	var relay *Relay
	relay, storage.Database = RelayURL(b, storage.Database)
	node := Serve(b, storage)
	relay.Delay(time.Millisecond)
	takeTurns(b, on(busy, node), fresh(b, busy)).rateRows("Busy, with 1 ms each way to PostgreSQL", "0.7 times or more", "the direct")
}

func startNodes(b *testing.B, storage server.Storage, count int) (nodes []*Process) {
	for range count {
		nodes = append(nodes, Serve(b, storage))
	}
	return nodes
}

func BenchmarkTwoNodes(b *testing.B) {
	storage := postgresStorage(b)
	nodes := startNodes(b, storage, 2)
	takeTurns(b, on(busy, nodes...), fresh(b, busy)).rateRows("Busy, on two nodes with the same accounts", "0.95 times or more", "one node's")

	// Sampling takes a good part of a core, so it has a run of its own.
	stopSampling := sampleLockWaits(b, storage.Database)
	busy.run(b, nodes...)
	row("The share of the time in which one node waits for the other's locks", "under 10%", "%.0f%%", stopSampling())
}

// BenchmarkFourNodes is bound by round trips and not by CPU, so two cores can show whether nodes wait for each other.
func BenchmarkFourNodes(b *testing.B) {
	distant := func(count int) contender {
		storage := postgresStorage(b)
		var relay *Relay
		relay, storage.Database = RelayURL(b, storage.Database)
		nodes := startNodes(b, storage, count)
		relay.Delay(8 * time.Millisecond)
		return on(load{events: 400 * count, accounts: 1, fanout: 1, perNode: 4}, nodes...)
	}
	takeTurns(b, distant(4), distant(1)).
		rateRows("Four nodes: one account, 8 ms each way to PostgreSQL, four publishers a node", "3.5 times or more", "one node's")
}

func BenchmarkPgBouncer(b *testing.B) {
	storage := postgresStorage(b)
	storage.Database = StartPgBouncer(b, storage.Database, "pool_mode = transaction")
	takeTurns(b, on(busy, Serve(b, storage)), fresh(b, busy)).rateRows("Busy, through PgBouncer in transaction mode", "0.7 times or more", "the direct")
}

// BenchmarkTakeover stops a node that has a first attempt, a retry and an ordered request in flight, while it is taking events.
func BenchmarkTakeover(b *testing.B) {
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		var seconds []float64
		for range rounds {
			storage := postgresStorage(b)
			failing := Serve(b, storage)
			work := systemtest.StartWorkInFlight(b, failing)
			healthy := Serve(b, storage)
			var traffic systemtest.Traffic
			stop := traffic.Start(b, failing.API.In(systemtest.InFlightAccount))
			traffic.AwaitMore(b, 100+rand.N(400))
			failing.Signal(signal)
			start := time.Now()
			work.AwaitResent()
			seconds = append(seconds, time.Since(start).Seconds())
			failing.Kill()
			stop()
			healthy.Stop()
		}
		row(fmt.Sprintf("A node is %s: until another has sent its requests again", signal), "15 s", "from %.1f to %.1f s", slices.Min(seconds), slices.Max(seconds))
	}
}

// sampleLockWaits looks 50 times a second whether a session waits for a lock. stop returns the percentage of times that one did.
func sampleLockWaits(b *testing.B, url string) (stop func() float64) {
	conn, err := pgx.Connect(b.Context(), WithoutPgBouncer(b, url))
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
