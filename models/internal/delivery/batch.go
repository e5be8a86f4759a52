package delivery

import (
	"slices"
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// batchSize is the most deliveries that one job sends.
const batchSize = 32

// DeliverTask makes the first attempt of some deliveries.
type DeliverTask struct {
	IDs  []int64 `json:"ids"`
	Test bool    `json:"test,omitempty"`
}

// Kind implements storage.Task.
func (DeliverTask) Kind() string { return "deliver" }

// batch gathers a group's new deliveries, so that they share jobs.
type batch struct{ deliveries []int64 }

// Flush implements storage.Flusher.
func (b *batch) Flush(tx *storage.Tx) error {
	var tasks []storage.Task
	for ids := range slices.Chunk(b.deliveries, batchSize) {
		tasks = append(tasks, DeliverTask{IDs: ids})
	}
	_, err := tx.Store.Config.Queue.Enqueue(tx.Ctx, tx.Inner.Tx, time.Time{}, tasks...)
	return err
}
