package bench

import (
	"os"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// rounds is odd, so that there is a median. A shared machine's speed drifts from minute to minute,
// so each round measures the ceiling too, and what counts is the ratio.
const rounds = 5

var (
	direct = load{events: 100_000, accounts: 1, fanout: 1}
	busy   = load{events: 20_000, accounts: 50, fanout: 1}
)

// fresh runs a load on a new server.
func fresh(b *testing.B, l load) result {
	b.Helper()
	storage := NewStorage(b)
	defer os.RemoveAll(storage.Data)
	server := Serve(b, storage)
	defer server.Stop()
	r := l.run(b, server)
	if r.duplicates > 0 {
		b.Fatalf("%d deliveries arrived twice", r.duplicates)
	}
	return r
}

func throughput(b *testing.B, measure, target string, l load) {
	b.Helper()
	var shares, rates, ceilings []float64
	for range rounds {
		ceiling, rate := direct.run(b, nil).perSecond, fresh(b, l).perSecond
		shares, rates, ceilings = append(shares, 100*rate/ceiling), append(rates, rate), append(ceilings, ceiling)
	}
	b.Logf("shares of the ceiling: %.1f", shares)
	row(measure, target, "%.1f%% (%.0f a second, ceiling %.0f)", median(shares), median(rates), median(ceilings))
}

func BenchmarkBusy(b *testing.B) {
	throughput(b, "Busy (50 accounts), share of the direct ceiling", "10% or more", busy)
}

func BenchmarkSparse(b *testing.B) {
	throughput(b, "Sparse (4,000 accounts)", "10% or more", load{events: 20_000, accounts: 4000, fanout: 1})
}

func BenchmarkFanOut(b *testing.B) {
	throughput(b, "Fan-out (10 webhooks each)", "15% or more", load{events: 2000, accounts: 50, fanout: 10})
}

func BenchmarkLatency(b *testing.B) {
	r := fresh(b, load{events: 1000, accounts: 50, fanout: 1, rate: 100})
	row("Median latency, publish to arrival, 100 events a second", "25 ms or less", "%.0f ms", r.median.Seconds()*1000)
}

func BenchmarkIdle(b *testing.B) {
	const window = 30 * time.Second
	server := Serve(b, NewStorage(b))
	time.Sleep(5 * time.Second)
	before := cpuTime(b, server)
	time.Sleep(window)
	row("Idle", "3% of a core, 50 MB", "%.1f%%, %.0f MB", 100*(cpuTime(b, server)-before).Seconds()/window.Seconds(), megabytes(b, server, "VmRSS"))
}
