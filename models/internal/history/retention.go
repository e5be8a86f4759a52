package history

import (
	"context"
	"fmt"
	"time"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// A mistake in a flag, such as 6m for six months, must not delete the history before anyone can notice. So a shorter
// retention that would delete more than a tenth of it takes effect only after RetentionDelay.
const (
	RetentionDelay = time.Hour
	historyDivisor = 10
	// forever is longer than any retention. It is also used when the retention is unknown.
	forever = 200 * 365 * 24 * time.Hour
)

// Log is a table that has a retention period. Its value is the table's name.
type Log string

const (
	EventLog Log = "events"
	AuditLog Log = "audit_entries"
)

func (l Log) setting() string { return "retention_of_" + string(l) }

// Flag is the flag that sets the log's retention.
func (l Log) Flag() string {
	if l == AuditLog {
		return "--audit-retention"
	}
	return "--retention"
}

// RetentionChange is a change of a log's retention from From to To, which takes effect at At. It is stored as JSON, so its
// tags must not change.
type RetentionChange struct {
	Log  Log           `json:"-"`
	From time.Duration `json:"from"`
	To   time.Duration `json:"to"`
	At   storage.Time  `json:"at"`
}

// Waits reports whether To has yet to take effect.
func (r RetentionChange) Waits(now storage.Time) bool { return now < r.At }

// Old formats From as a flag's value, or says that no earlier retention is on record.
func (r RetentionChange) Old() string {
	const day = 24 * time.Hour
	switch {
	case r.From == forever:
		return "none on record"
	case r.From%day == 0:
		return fmt.Sprint(int64(r.From/day), "d")
	}
	return r.From.String()
}

func (r RetentionChange) inForce(now storage.Time) time.Duration {
	if r.Waits(now) {
		return r.From
	}
	return r.To
}

func storedRetention(c storage.Conn, log Log) (RetentionChange, error) {
	r := RetentionChange{Log: log, To: forever}
	err := c.JSONSetting(log.setting(), &r)
	return r, err
}

// ProposeRetention records the retention that a server starts with; 0 means forever. Restarting with the same value does
// not restart the delay.
func (s *Store) ProposeRetention(ctx context.Context, log Log, wanted time.Duration) (r RetentionChange, err error) {
	if wanted == 0 {
		wanted = forever
	}
	err = s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) (err error) {
		if r, err = storedRetention(tx.Conn, log); err != nil || r.To == wanted {
			return err
		}
		r = RetentionChange{Log: log, From: r.inForce(tx.Now), To: wanted}
		// Ids rise with time, so the row a tenth of the way in shows whether more than a tenth would be deleted.
		table := string(log)
		tenth, err := storage.Column[storage.Time](tx.Conn, "SELECT created_at FROM "+table+" WHERE id >= ((SELECT min(id) FROM "+table+
			") * (? - 1) + (SELECT max(id) FROM "+table+")) / ? ORDER BY id LIMIT 1", historyDivisor, historyDivisor)
		if err != nil {
			return err
		}
		if wanted < r.From && len(tenth) > 0 && tenth[0] < tx.Now.Add(-wanted) {
			r.At = tx.Now.Add(RetentionDelay)
		}
		return tx.PutJSONSetting(log.setting(), r)
	})
	return r, err
}

// RetentionInForce returns the retention that a node configured with own should apply now. It is never shorter than that of
// the node that started last, so correcting a mistake on one node cancels it on all.
func (s *Store) RetentionInForce(ctx context.Context, log Log, own time.Duration) (time.Duration, error) {
	r, err := storedRetention(s.core.Reader(ctx), log)
	return max(own, r.inForce(s.core.Now())), err
}

// WaitingRetentions returns the changes that have yet to take effect.
func (s *Store) WaitingRetentions(ctx context.Context, caller access.Caller) (waiting []RetentionChange, err error) {
	if err := caller.Need(access.Administer); err != nil {
		return nil, err
	}
	for _, log := range []Log{EventLog, AuditLog} {
		r, err := storedRetention(s.core.Reader(ctx), log)
		if err != nil {
			return nil, err
		}
		if r.Waits(s.core.Now()) {
			waiting = append(waiting, r)
		}
	}
	return waiting, nil
}
