package storage

import (
	"context"
	"time"
)

// clockSetting holds a ClockRecord.
const clockSetting = "clock"

// ClockRecord tracks how far the nodes' clocks have gone back. It is stored as JSON, so its tags must not change.
type ClockRecord struct {
	// Last is the time of the latest check.
	Last Time `json:"last"`
	// Highest is the latest time that a clock showed before it went back, and MaxRewind the furthest that any
	// has been behind it. So a newer row's time may be up to MaxRewind earlier than an older row's.
	Highest   Time          `json:"highest,omitempty"`
	MaxRewind time.Duration `json:"disorder,omitempty"`
}

// Clock returns the stored record.
func (c Conn) Clock() (record ClockRecord, err error) {
	err = c.JSONSetting(clockSetting, &record)
	return record, err
}

// ChangeClock changes the stored record.
func (s *Store) ChangeClock(ctx context.Context, change func(record *ClockRecord, now Time)) error {
	return s.Write(ctx, NoAccount, func(tx *Tx) error {
		record, err := tx.Clock()
		if err != nil {
			return err
		}
		change(&record, tx.Now)
		return tx.PutJSONSetting(clockSetting, record)
	})
}

// ForgetRewind resets the record if the rewind happened before a time, up to which the history has been deleted.
func (tx *Tx) ForgetRewind(before Time) error {
	record, err := tx.Clock()
	if err != nil || record.MaxRewind == 0 || record.Highest >= before {
		return err
	}
	return tx.PutJSONSetting(clockSetting, ClockRecord{Last: record.Last})
}
