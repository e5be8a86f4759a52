package riverjobs

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/riverqueue/river/rivertype"

	"github.com/sealpost/sealpost/internal/testmode"
)

// If the connection to PostgreSQL breaks during a fetch, its jobs may be marked as running on this node
// although the node never received them. River would rescue them only after RescueAfter, blocking an
// ordered webhook for that long. So the node tracks the jobs that it did receive, and requeues the rest.
//
// A job is lost if two checks in a row find it missing, the first at least missingAfter after the fetch.
// Together that is longer than the watchdog lets a connection stay silent. One check is not enough: a
// fetch with a slow commit is already old when it becomes visible, while its result is still in transit.
var (
	// LostCheckInterval is how often to call RequeueLost.
	LostCheckInterval = testmode.Timeout(3 * time.Second)
	missingAfter      = testmode.Timeout(4 * time.Second)
)

// fetch identifies one attempt of a job.
type fetch struct {
	ID          int64
	AttemptedAt time.Time
}

func (f fetch) equal(other fetch) bool {
	return f.ID == other.ID && f.AttemptedAt.Equal(other.AttemptedAt)
}

// fetchLog remembers the fetches that the node has received, for at least RescueAfter.
type fetchLog struct {
	mu                sync.Mutex
	current, previous map[int64]int64 // job id to the time of its latest fetch, in microseconds
	rotatedAt         time.Time
}

func (l *fetchLog) add(_ context.Context, job *rivertype.JobRow) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.rotatedAt) > RescueAfter { // also true on the first call
		l.previous = l.current
		l.current = map[int64]int64{}
		l.rotatedAt = time.Now()
	}
	l.current[job.ID] = job.AttemptedAt.UnixMicro()
	return nil
}

func (l *fetchLog) contains(f fetch) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	at := f.AttemptedAt.UnixMicro()
	return l.current[f.ID] == at || l.previous[f.ID] == at
}

// RequeueLost requeues the jobs that this call and the previous one both find missing. It is for
// PostgreSQL only, and not safe for concurrent use.
func (c *Client) RequeueLost(ctx context.Context) error {
	now := c.queue.Clock.Now()
	var running, suspects []fetch
	// Unlike runningOnNode, this leaves out a job with the clockMark: its time was reset, so it would always look missing.
	const query = `SELECT id, attempted_at FROM river_job
		WHERE state = 'running' AND attempted_at BETWEEN ? AND ? AND attempted_by[cardinality(attempted_by)] = ?`
	if err := c.queue.Read.NewRaw(query, now.Add(-RescueAfter), now.Add(-missingAfter), c.ID()).Scan(ctx, &running); err != nil {
		return err
	}
	for _, f := range slices.DeleteFunc(running, c.fetches.contains) {
		if !slices.ContainsFunc(c.suspects, f.equal) {
			suspects = append(suspects, f)
			continue
		}
		const requeue = "UPDATE river_job SET state = 'available' WHERE id = ? AND state = 'running' AND attempted_at = ?"
		if _, err := c.queue.Write.ExecContext(ctx, requeue, f.ID, f.AttemptedAt); err != nil {
			return err
		}
	}
	c.suspects = suspects
	return nil
}
