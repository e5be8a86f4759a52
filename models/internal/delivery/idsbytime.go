package delivery

import (
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// ClockSlack is how far creation times may be out of id order, because nodes' clocks differ.
const ClockSlack = 2 * time.Second

// TimeSlack is ClockSlack, or more if a clock has been set back.
func TimeSlack(c storage.Conn) (time.Duration, error) {
	record, err := c.Clock()
	return ClockSlack + record.MaxRewind, err
}

// FirstRowFrom returns the lowest id of the events or deliveries created at or after a time. Ids
// increase with time, so it uses a binary search and needs no index on created_at.
func FirstRowFrom(c storage.Conn, table string, at storage.Time) (int64, error) {
	var low, high int64
	if err := c.Row("SELECT coalesce(max(id), 0) + 1 FROM " + table).Scan(&high); err != nil {
		return 0, err
	}
	for low < high {
		middle := low + (high-low)/2
		created, err := storage.Column[storage.Time](c, "SELECT created_at FROM "+table+" WHERE id >= ? ORDER BY id LIMIT 1", middle)
		if err != nil {
			return 0, err
		}
		if len(created) == 0 || created[0] >= at {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return low, nil
}
