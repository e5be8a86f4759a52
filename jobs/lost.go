package jobs

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/riverqueue/river/rivertype"

	"github.com/sealpost/sealpost/internal/ids"
)

// When a connection to PostgreSQL breaks under a fetch, its jobs may be marked as running on this
// node, which has never seen them. River would rescue them after a minute or more, and an ordered
// webhook would wait for that long. This node knows better, and puts them back itself.
const (
	lostSweep = 3 * time.Second
	// A job is lost if two sweeps in a row miss it, the first no sooner than missingAfter. Together that
	// is longer than the watchdog lets a connection be silent. One sweep would not do: a fetch whose
	// commit was slow is old already when it appears, with its answer still on the way.
	missingAfter = 4 * time.Second
)

// fetch is one handing-out of a job.
type fetch struct {
	ID          int64
	AttemptedAt time.Time
}

func (f fetch) equal(other fetch) bool {
	return f.ID == other.ID && f.AttemptedAt.Equal(other.AttemptedAt)
}

// fetchLog remembers the fetches that did arrive, for at least rescueAfter.
type fetchLog struct {
	// client is the id of this node's River client.
	client string

	mu                sync.Mutex
	current, previous map[int64]int64 // a job's latest fetch, in microseconds
	turnedAt          time.Time
}

func newFetchLog() *fetchLog {
	return &fetchLog{client: ids.New(""), current: map[int64]int64{}, turnedAt: time.Now()}
}

// note is River's hook for a job that begins.
func (l *fetchLog) note(_ context.Context, job *rivertype.JobRow) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.turnedAt) > rescueAfter {
		l.previous = l.current
		l.current = map[int64]int64{}
		l.turnedAt = time.Now()
	}
	l.current[job.ID] = job.AttemptedAt.UnixMicro()
	return nil
}

func (l *fetchLog) arrived(f fetch) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	at := f.AttemptedAt.UnixMicro()
	return l.current[f.ID] == at || l.previous[f.ID] == at
}

func (r *Runner) requeueLostJobs() {
	var missing []fetch
	for {
		select {
		case <-r.draining.Done():
			return
		case <-time.After(lostSweep):
		}
		var err error
		missing, err = r.sweep(r.draining, missing)
		if err != nil && r.draining.Err() == nil {
			r.Queue.log.Warn("could not look for lost jobs", "error", err)
		}
	}
}

// sweep puts back the jobs that the last sweep missed too, and returns those that it is the first to miss.
func (r *Runner) sweep(ctx context.Context, missedBefore []fetch) (missing []fetch, err error) {
	now := r.Queue.clock.Now()
	var running []fetch
	const query = `SELECT id, attempted_at FROM river_job
		WHERE state = 'running' AND attempted_at BETWEEN ? AND ? AND attempted_by[cardinality(attempted_by)] = ?`
	err = r.Queue.db.Read.NewRaw(query, now.Add(-rescueAfter), now.Add(-missingAfter), r.fetches.client).Scan(ctx, &running)
	if err != nil {
		return missedBefore, err
	}
	for _, f := range running {
		if r.fetches.arrived(f) {
			continue
		}
		if !slices.ContainsFunc(missedBefore, f.equal) {
			missing = append(missing, f)
			continue
		}
		const requeue = "UPDATE river_job SET state = 'available' WHERE id = ? AND state = 'running' AND attempted_at = ?"
		_, err := r.Queue.db.Write.ExecContext(ctx, requeue, f.ID, f.AttemptedAt)
		if err != nil {
			return missedBefore, err
		}
	}
	return missing, nil
}
