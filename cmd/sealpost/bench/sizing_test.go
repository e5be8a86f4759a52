package bench

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// usage is what has been spent so far. Times are CPU time.
type usage struct {
	server, driver, machine, idle time.Duration
	walBytes                      float64
}

// machineUsage has only the times of the driver and the machine.
func machineUsage(b *testing.B) usage {
	b.Helper()
	u := usage{driver: cpuTime(b, &Process{PID: os.Getpid()})}
	stat, err := os.ReadFile("/proc/stat")
	Must(b, err)
	var user, nice, system, idle, waiting, interrupts, softInterrupts int64
	_, err = fmt.Sscanf(string(stat), "cpu %d %d %d %d %d %d %d", &user, &nice, &system, &idle, &waiting, &interrupts, &softInterrupts)
	Must(b, err)
	u.machine = time.Duration(user+nice+system+interrupts+softInterrupts) * tick
	u.idle = time.Duration(idle+waiting) * tick
	return u
}

func cpuOfOthers(b *testing.B) time.Duration {
	b.Helper()
	u := machineUsage(b)
	return u.machine - u.driver
}

func usageOf(b *testing.B, p *Process, storage server.Storage) usage {
	b.Helper()
	u := machineUsage(b)
	u.server = cpuTime(b, p)
	if OnPostgres() {
		u.walBytes = queryNumber(b, storage, "SELECT CAST(pg_current_wal_lsn() - '0/0' AS float)")
	}
	return u
}

// BenchmarkSizing needs a machine that does nothing else, with PostgreSQL on it.
func BenchmarkSizing(b *testing.B) {
	long := busy
	long.events = 100_000
	storage := NewStorage(b)
	p := Serve(b, storage)
	before := usageOf(b, p, storage)
	rate := long.run(b, p).perSecond
	after := usageOf(b, p, storage)

	each := func(spent time.Duration) int64 { return spent.Microseconds() / int64(long.events) }
	own := each(after.server - before.server)
	driver := each(after.driver - before.driver)
	rest := each(after.machine-before.machine) - own - driver
	row("CPU time for each delivered event: Sealpost, the driver, the rest of the machine, idle", "none",
		"%d, %d, %d and %d µs, at %.0f a second", own, driver, rest, each(after.idle-before.idle), rate)
	if OnPostgres() {
		row("Write-ahead log for each delivered event", "none", "%.0f bytes", (after.walBytes-before.walBytes)/float64(long.events))
	}
}
