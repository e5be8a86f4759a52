package bench

import (
	"os"
	"slices"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// rounds is odd, so that there is a median. A shared machine's speed drifts from minute to minute,
// so each round measures the latest release too, and what counts is the ratio.
const rounds = 5

var busy = load{events: 20_000, accounts: 50, fanout: 1}

// fresh runs a load on a new server.
func fresh(b *testing.B, l load) result { return freshWith(b, Binary(b), l) }

func freshWith(b *testing.B, program string, l load) result {
	b.Helper()
	storage := NewStorage(b)
	defer os.RemoveAll(storage.Data)
	server := ServeWith(b, program, storage)
	defer server.Stop()
	r := l.run(b, server)
	if r.duplicates > 0 {
		b.Fatalf("%d deliveries arrived twice", r.duplicates)
	}
	return r
}

// sideBySide measures this checkout and the latest release in turn, and adds a row with the medians.
func sideBySide(b *testing.B, measure, target, unit string, l load, value func(result) float64) {
	b.Helper()
	var ownCPU, releasedCPU []float64
	run := func(program string, cpu *[]float64) func() float64 {
		return func() float64 {
			r := freshWith(b, program, l)
			*cpu = append(*cpu, float64(r.cpu.Microseconds()))
			return value(r)
		}
	}
	compare(measure, target, unit, "the release's", run(Binary(b), &ownCPU), run(Released(b, "sealpost"), &releasedCPU))
	ratioRow("CPU time for each delivery in those runs, with the database's", "1 times or less", "µs", "the release's", ownCPU, releasedCPU)
}

// compare runs two measurements in turn, and adds a row with the medians.
func compare(measure, target, unit, baseName string, subject, base func() float64) {
	var subjects, bases []float64
	for round := range rounds {
		if round%2 == 0 { // neither always goes first
			subjects = append(subjects, subject())
			bases = append(bases, base())
		} else {
			bases = append(bases, base())
			subjects = append(subjects, subject())
		}
	}
	ratioRow(measure, target, unit, baseName, subjects, bases)
}

func ratioRow(measure, target, unit, baseName string, subjects, bases []float64) {
	var ratios []float64
	for round := range subjects {
		ratios = append(ratios, subjects[round]/bases[round])
	}
	row(measure, target, "%.1f %s; %.2f times %s %.1f (rounds from %.2f to %.2f)",
		median(subjects), unit, median(ratios), baseName, median(bases), slices.Min(ratios), slices.Max(ratios))
}

func throughput(b *testing.B, measure string, l load) {
	b.Helper()
	var ceilings []float64
	sideBySide(b, measure, "1 times or more", "a second", l, func(r result) float64 {
		ceilings = append(ceilings, driverCeiling(b))
		return r.perSecond
	})
	row("The driver alone, between those runs", "none", "%.0f a second", median(ceilings))
}

func BenchmarkBusy(b *testing.B) { throughput(b, "Busy (50 accounts)", busy) }

func BenchmarkBatches(b *testing.B) {
	batched := load{events: 60_000, accounts: 50, fanout: 1, batch: 100}
	compare("Busy, in batches of 100", "1.5 times or more", "a second", "single events'",
		func() float64 { return fresh(b, batched).perSecond },
		func() float64 { return fresh(b, busy).perSecond })
}

func BenchmarkSparse(b *testing.B) {
	throughput(b, "Sparse (4,000 accounts)", load{events: 20_000, accounts: 4000, fanout: 1})
}

func BenchmarkFanOut(b *testing.B) {
	throughput(b, "Fan-out (10 webhooks each)", load{events: 2000, accounts: 50, fanout: 10})
}

var overTLS = load{events: 15_000, accounts: 500, fanout: 1, tlsHosts: 500, delay: 100 * time.Millisecond}

func BenchmarkHTTPS(b *testing.B) {
	throughput(b, "HTTPS (500 hosts that answer after 100 ms)", overTLS)
}

func BenchmarkKeyed(b *testing.B) {
	keyed := busy
	keyed.keyed = true
	throughput(b, "Busy, with idempotency keys", keyed)
}

// BenchmarkIndexed runs long enough for the search index to be built alongside, on events that give it work.
func BenchmarkIndexed(b *testing.B) {
	throughput(b, "Busy, with 35 values in each event to index", load{events: 100_000, accounts: 50, fanout: 1, detailed: true})
}

func BenchmarkLatency(b *testing.B) {
	sideBySide(b, "Median latency, publish to arrival, 100 events a second", "1.1 times or less", "ms",
		load{events: 1000, accounts: 50, fanout: 1, rate: 100}, func(r result) float64 { return r.median.Seconds() * 1000 })
}

func BenchmarkIdle(b *testing.B) {
	const window = 30 * time.Second
	server := Serve(b, NewStorage(b))
	time.Sleep(5 * time.Second)
	share := cpuShare(b, server, window)
	row("Idle", "1% of a core, 60 MB", "%.1f%%, %.0f MB", share, megabytes(b, server, "VmRSS"))
}
