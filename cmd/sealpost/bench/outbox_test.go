package bench

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func BenchmarkOutbox(b *testing.B) {
	b.Run("postgres", func(b *testing.B) { measureOutbox(b, "PostgreSQL", Platform{URL: NewPostgres(b)}) })
	b.Run("mysql", func(b *testing.B) { measureOutbox(b, "MariaDB or MySQL", Platform{URL: StartMySQL(b)}) })
}

func measureOutbox(b *testing.B, name string, p Platform) {
	db := p.CreateOutbox(b).Connect(b)
	server, plain := Serve(b, NewStorage(b), "--outbox", p.URL), Serve(b, NewStorage(b))
	time.Sleep(5 * time.Second)
	processes := []int{server.PID, plain.PID}
	if !p.MySQL() {
		processes = append(processes, db.Count("SELECT pid FROM pg_stat_activity WHERE application_name = 'sealpost outbox' AND datname = current_database()"))
	}
	shares := exactCPUShares(b, processes, 30*time.Second)
	row("Idle, with an outbox on "+name, "under 1% of a core more", "%.2f%%, and %.2f%% without; the database's process: %.2f", shares[0], shares[1], shares[2:])
	plain.Stop()

	// After a pause of over 1.5 s the relay polls at its slowest.
	for _, l := range []struct {
		rows  int
		pause time.Duration
	}{{61, 1600 * time.Millisecond}, {301, 0}} {
		one := load{events: l.rows, accounts: 1, fanout: 1, prefix: "a"}
		s := newSink(one)
		receivers, _, stop := s.listen(b)
		one.prepare(server.API, receivers...)
		var latencies []time.Duration
		for i := range l.rows {
			time.Sleep(l.pause + rand.N(80*time.Millisecond))
			db.Do("BEGIN;" + InsertRow("account", "a0", "type", "a", "data", one.data(i)))
			committing := time.Now()
			db.Do("COMMIT")
			for s.arrived[i].Load() == 0 && time.Since(committing) < Patience {
				time.Sleep(time.Millisecond)
			}
			latencies = append(latencies, time.Unix(0, s.arrived[i].Load()).Sub(committing))
		}
		stop()
		row(fmt.Sprintf("Median from commit to arrival on %s, %v between rows", name, l.pause+40*time.Millisecond), "under 50 ms", "%.1f ms", median(latencies).Seconds()*1000)
	}

	backlog := load{events: 50_000, accounts: 50, fanout: 1, prefix: "b"}
	s := newSink(backlog)
	receivers, _, stop := s.listen(b)
	defer stop()
	backlog.prepare(server.API, receivers...)
	db.Do("BEGIN")
	for i := range backlog.events {
		db.Do(InsertRow("account", fmt.Sprint("b", i%backlog.accounts), "type", "a", "data", backlog.data(i)))
	}
	db.Do("COMMIT")
	start := time.Now()
	Within(b, 5*time.Minute, "the backlog", func() bool { return int(s.got.Load()) == backlog.events })
	row("A backlog of 50,000 rows on "+name, "none", "%.0f deliveries a second", float64(backlog.events)/time.Since(start).Seconds())
}

// exactCPUShares is cpuShare for several processes, from the scheduler's nanoseconds. Ticks are too coarse for a fraction of a percent.
func exactCPUShares(b *testing.B, processes []int, window time.Duration) []float64 {
	shares := make([]float64, len(processes))
	for _, sign := range []float64{-1, 1} {
		for i, pid := range processes {
			threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
			if err != nil {
				b.Skip("this measure needs Linux's /proc, and the database on this machine")
			}
			for _, thread := range threads {
				running, err := strconv.ParseFloat(strings.Fields(procFile(b, &Process{PID: pid}, "task/"+thread.Name()+"/schedstat"))[0], 64)
				Must(b, err)
				shares[i] += sign * 100 * running / float64(window)
			}
		}
		if sign < 0 {
			time.Sleep(window)
		}
	}
	return shares
}
