package jobs

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"time"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/testmode"
	"github.com/sealpost/sealpost/models"
)

// Each node times the others' silence on its own monotonic clock, so no two clocks are compared.
var (
	heartbeatInterval = testmode.Timeout(time.Second)
	// leaseTime counts from before the heartbeat is sent.
	leaseTime = testmode.Timeout(8 * time.Second)
	// silentAfter counts from when a heartbeat was first seen. Do not lower it: it must exceed the leaseTime of every release.
	silentAfter = testmode.Timeout(10 * time.Second)
)

// leaveTimeout is how long a stop waits to take the node off the list.
const leaveTimeout = 2 * time.Second

// heartbeat is the state of the one goroutine that stores this node's heartbeats and watches the others'.
type heartbeat struct {
	*Runner
	id   string
	beat int64
	// others times for how long each other node's row has been the same.
	others clock.Sightings[models.Node]
	// silent passes nodes to the goroutine that takes over their jobs, which may have to wait for locks.
	silent chan []models.Node
}

// startHeartbeat must come before the node fetches a job. Call stop once it has none.
func (r *Runner) startHeartbeat(id string) (stop func()) {
	host, _ := os.Hostname()
	r.Store.SetNode(id, fmt.Sprintf("%s, process %d", cmp.Or(host, "unknown"), os.Getpid()), cmp.Or(r.Version, "unknown"))
	if !r.Queue.db.Postgres() {
		return func() {}
	}
	r.lease.Store(&lease{lapsed: true})
	h := &heartbeat{Runner: r, id: id, silent: make(chan []models.Node)}
	// A heartbeat in flight outlasts beating. If it were cancelled, it could still be stored after the node has left.
	ctx, cancel := context.WithCancel(r.untilAbort)
	beating, stopBeating := context.WithCancel(ctx)
	h.step(ctx)
	r.background.Go(func() {
		for silent := range h.silent {
			for _, node := range silent {
				if err := r.takeOver(r.untilStop, node); err != nil && r.untilStop.Err() == nil {
					r.Queue.log.Warn("could not take over the jobs of a silent node; trying again", "error", err)
				}
			}
		}
	})
	r.background.Go(func() {
		defer close(h.silent)
		for sleep(beating, heartbeatInterval) {
			h.step(ctx)
		}
		h.leave(ctx)
	})
	return func() {
		stopBeating()
		time.AfterFunc(leaveTimeout, cancel)
	}
}

func (h *heartbeat) step(ctx context.Context) {
	limited, cancel := context.WithTimeout(ctx, leaseTime)
	defer cancel()
	h.beat++
	start := time.Now()
	others, err := h.Store.Heartbeat(limited, h.beat)
	// After trouble with the database, the others get their full time to come back too.
	if err != nil || time.Since(start) > leaseTime/2 {
		h.others.Reset()
	}
	if err != nil {
		if ctx.Err() == nil {
			h.Queue.log.Warn("could not store this node's heartbeat", "error", err)
		}
		return
	}
	if h.lease.Load().extend(start.Add(leaseTime)) != nil {
		h.lease.Store(&lease{until: start.Add(leaseTime)})
		h.others.Reset()
	}
	if silent := h.others.Persisting(others, start, silentAfter); len(silent) > 0 {
		select {
		case h.silent <- silent:
		default: // the last takeover is still running
		}
	}
}

// leave takes the node off the list. If that fails, as after a forced stop, the others will find it silent and look for its jobs.
func (h *heartbeat) leave(ctx context.Context) {
	if jobs, err := h.Queue.river.RunningOn(ctx, h.id); err == nil && len(jobs) == 0 {
		_ = h.Store.RemoveNode(ctx, h.id, h.beat)
	}
}
