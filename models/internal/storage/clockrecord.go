package storage

import (
	"context"
	"time"
)

// clockSetting holds a ClockRecord.
const clockSetting = "clock"

// ClockRecord is what the nodes have seen of their clocks. It is stored as JSON, so its tags must not change.
type ClockRecord struct {
	// Last is the time of the latest check.
	Last Time `json:"last"`
	// Highest is the latest time that a clock has shown before it went back, and MaxRewind the furthest that
	// any has been behind that. So a row may have a time that is this much earlier than that of an older row.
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
	return s.Write(ctx, Installation, func(tx *Tx) error {
		record, err := tx.Clock()
		if err != nil {
			return err
		}
		change(&record, tx.Now)
		return tx.PutJSONSetting(clockSetting, record)
	})
}

// ForgetRewind is for when the history from before a time has been removed.
func (tx *Tx) ForgetRewind(before Time) error {
	record, err := tx.Clock()
	if err != nil || record.MaxRewind == 0 || record.Highest >= before {
		return err
	}
	return tx.PutJSONSetting(clockSetting, ClockRecord{Last: record.Last})
}
