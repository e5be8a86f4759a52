// Package relay publishes the rows of the platform's outbox table, and deletes them.
//
// A row is deleted only once its event is durable, and its idempotency key turns a second try into a repeat. So each row
// becomes one event, whatever fails in between. A batch is one snapshot's oldest rows, stored in one transaction. So a row
// that was committed before another was inserted is either earlier in the same batch, or has been handled.
package relay

import (
	"context"
	"log/slog"
	"time"

	"github.com/sealpost/sealpost/internal/logging"
	"github.com/sealpost/sealpost/internal/metrics"
	"github.com/sealpost/sealpost/internal/outbox"
	"github.com/sealpost/sealpost/internal/ownfailure"
	"github.com/sealpost/sealpost/internal/testmode"
	"github.com/sealpost/sealpost/models"
)

const (
	// maxRows stays under the 1,000 values at which MariaDB turns an IN list into a join.
	maxRows = 500
	// An empty table is read again after a twentieth of the time that it has been empty, within these limits.
	minPoll = 10 * time.Millisecond
	maxPoll = 70 * time.Millisecond
	// maxInternalErrors is how often in a row a single row may fail with a fault of Sealpost's before it is set aside.
	maxInternalErrors = 3
)

var (
	// standby is how long a node leaves the table to another that was quicker, so that they do not both do all the work.
	standby = testmode.Timeout(time.Second)
	// The pause after an error doubles from minBackoff to maxBackoff.
	minBackoff = testmode.Timeout(100 * time.Millisecond)
	maxBackoff = testmode.Timeout(2 * time.Second)
)

// Config is what a Relay needs.
type Config struct {
	Table   *outbox.Table
	Store   *models.Store
	Metrics *metrics.Metrics
	Log     *slog.Logger
}

// Relay drains one table.
type Relay struct {
	Config
	// untilStop ends reading. untilAbort also ends the work on the rows that have been read.
	untilStop, untilAbort context.Context
	stop, abort           context.CancelFunc
	stopped               chan struct{}

	// Only the relay's goroutine uses these. limit is the size of the next batch.
	checked        bool
	limit          int
	internalErrors int
}

// Start starts draining. A table that cannot be reached is tried again until it can.
func Start(config Config) *Relay {
	config.Log = logging.Quiet(config.Log)
	r := &Relay{Config: config, stopped: make(chan struct{}), limit: maxRows}
	r.untilAbort, r.abort = context.WithCancel(context.Background())
	r.untilStop, r.stop = context.WithCancel(r.untilAbort)
	go r.run()
	return r
}

// Stop finishes the batch in progress, unless ctx ends first.
func (r *Relay) Stop(ctx context.Context) error {
	r.stop()
	defer r.abort()
	defer context.AfterFunc(ctx, r.abort)()
	<-r.stopped
	return nil
}

func (r *Relay) run() {
	defer close(r.stopped)
	var backoff time.Duration
	lastRow := time.Now()
	for {
		found, overtaken, ok := r.step()
		var pause time.Duration
		switch {
		case !ok:
			backoff = min(max(2*backoff, minBackoff), maxBackoff)
			pause = backoff
		case overtaken:
			pause = standby
		case found:
			lastRow = time.Now()
		default:
			pause = min(max(time.Since(lastRow)/20, minPoll), maxPoll)
		}
		if ok {
			backoff = 0
		}
		select {
		case <-r.untilStop.Done():
			return
		case <-time.After(pause):
		}
	}
}

// step handles one batch. overtaken means that another node has deleted some of its rows first.
func (r *Relay) step() (found, overtaken, ok bool) {
	rows, err := r.read()
	if err != nil || len(rows) == 0 {
		return false, false, r.report(err)
	}
	results, ok := r.publish(rows)
	if !ok {
		return true, false, false
	}
	overtaken, err = r.settle(rows, results)
	return true, overtaken, r.report(err)
}

// read checks the table first, at the start and after each error. Rows that could not be deleted would be published again
// once the retention has removed their events.
func (r *Relay) read() ([]outbox.Row, error) {
	if !r.checked {
		if err := r.Table.Check(r.untilStop); err != nil {
			return nil, err
		}
		r.checked = true
	}
	return r.Table.Read(r.untilStop, r.limit)
}

func (r *Relay) report(err error) (ok bool) {
	if err != nil && r.untilStop.Err() == nil {
		r.checked = false
		r.Store.OwnFailures().Add(ownfailure.Outbox, err)
	}
	return err == nil
}

// publish halves the next batch after a failure, which may be due to its size or to one of its rows.
func (r *Relay) publish(rows []outbox.Row) (_ []models.BatchResult, ok bool) {
	batch := models.Batch{Items: make([]models.BatchItem, len(rows))}
	for i, row := range rows {
		batch.Items[i] = itemOf(row)
	}
	results, err := r.Store.PublishBatch(r.untilAbort, models.Operator("outbox"), batch)
	if err == nil {
		r.limit = min(2*r.limit, maxRows)
		r.internalErrors = 0
		return results, true
	}
	if r.untilAbort.Err() != nil {
		return nil, false
	}
	r.Log.Error("could not publish rows of the outbox; they will be tried again", "error", err)
	r.limit = max(len(rows)/2, 1)
	if len(rows) > 1 || !models.Is(err, models.Internal) {
		r.internalErrors = 0
		return nil, false
	}
	if r.internalErrors++; r.internalErrors < maxInternalErrors {
		return nil, false
	}
	r.internalErrors = 0
	return []models.BatchResult{{Err: models.Errorf(models.Internal, "Sealpost could not store this row; its log has the cause")}}, true
}

// settle deletes the rows that have been published, and gives the others their error.
func (r *Relay) settle(rows []outbox.Row, results []models.BatchResult) (overtaken bool, _ error) {
	var published, failed []outbox.Row
	var reasons []string
	for i, result := range results {
		if result.Err != nil {
			failed = append(failed, rows[i])
			reasons = append(reasons, reasonOf(result.Err))
			continue
		}
		published = append(published, rows[i])
		if !result.Repeat {
			r.Metrics.Accepted.Add(float64(len(result.Events)))
		}
	}
	deleted, err := r.Table.Delete(r.untilAbort, published)
	if err != nil {
		return false, err
	}
	if len(failed) > 0 {
		r.Log.Warn("rows of the outbox cannot be published, and stay there", "rows", len(failed), "first_id", failed[0].ID, "first_error", reasons[0])
	}
	return deleted < len(published), r.Table.Fail(r.untilAbort, failed, reasons)
}
