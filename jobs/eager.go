package jobs

import (
	"context"
	"time"

	"github.com/riverqueue/river"
)

// River cannot be told to fetch; on SQLite even its listener is a poll. Polling often enough for a
// low latency costs an idle server 7% of a core, so the main client polls lazily, and a second
// client polls eagerly for as long as jobs keep coming. A client fetches as soon as it starts, so
// the first event after a quiet spell does not wait either.
const (
	eagerDeliverPoll = 12 * time.Millisecond
	eagerLanePoll    = 25 * time.Millisecond
	eagerFor         = 2 * time.Second
)

func (r *Runner) fetchEagerly(ctx context.Context) {
	for {
		select {
		case <-r.draining.Done():
			return
		case <-r.Queue.enqueued:
		}
		config := r.riverConfig(eagerDeliverPoll, eagerLanePoll)
		config.PollOnly, config.LeaderElectionDisabled = true, true
		client, err := river.NewClient(r.Queue.driver, config)
		if err == nil {
			err = client.Start(ctx)
		}
		if err != nil { // the main client will find the jobs
			r.Queue.log.Warn("could not start fetching eagerly", "error", err)
			continue
		}
		r.awaitQuiet()
		r.clients.Go(func() { _ = client.Stop(ctx) }) // it waits for the jobs that it has started
	}
}

func (r *Runner) awaitQuiet() {
	for {
		select {
		case <-r.Queue.enqueued:
		case <-r.draining.Done():
			return
		case <-time.After(eagerFor):
			return
		}
	}
}
