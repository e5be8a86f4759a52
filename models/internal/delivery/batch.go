package delivery

import (
	"context"
	"slices"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// batchSize is the most deliveries that one job sends.
const batchSize = 64

// DeliverTask is the batch job. It makes the first attempt of some deliveries.
type DeliverTask struct {
	IDs  []int64 `json:"ids"`
	Test bool    `json:"test,omitempty"`
}

func (DeliverTask) Kind() string { return "deliver" }

// batch collects the new deliveries of one transaction, so that they share jobs.
type batch struct{ deliveries []int64 }

// addToBatch assigns a new delivery to a batch job. Flush inserts the job just before the commit.
func addToBatch(tx *storage.Tx, delivery int64) {
	b := storage.PerTx[batch](tx)
	b.deliveries = append(b.deliveries, delivery)
}

// Flush implements storage.Flusher.
func (b *batch) Flush(tx *storage.Tx) error {
	var tasks []storage.Task
	for ids := range slices.Chunk(b.deliveries, batchSize) {
		tasks = append(tasks, DeliverTask{IDs: ids})
	}
	return tx.EnqueueNow(tasks...)
}

// Divert moves deliveries from their batch job to their webhooks' lanes, or skips them if the webhook
// is no longer active.
func (s *Store) Divert(ctx context.Context, outgoing []Outgoing) error {
	var accounts []int64
	byWebhook := map[int64][]int64{}
	for _, o := range outgoing {
		accounts = append(accounts, o.Delivery.AccountID)
		byWebhook[o.Delivery.WebhookID] = append(byWebhook[o.Delivery.WebhookID], o.Delivery.ID)
	}
	return s.core.WriteMany(ctx, accounts, func(tx *storage.Tx) error { return divertAll(tx, byWebhook) })
}

func divertAll(tx *storage.Tx, byWebhook map[int64][]int64) error {
	for webhook, deliveries := range byWebhook {
		if err := divert(tx, webhook, deliveries); err != nil {
			return err
		}
	}
	return nil
}

func divert(tx *storage.Tx, webhook int64, deliveries []int64) error {
	w, found, err := webhooks.ByID(tx.Conn, webhook)
	if err != nil || !found {
		return err
	}
	if !w.Active() {
		return skip(tx, webhooks.SkipReason(w), deliveries...)
	}
	inList, list := tx.Store.DB.InList(deliveries)
	query := "UPDATE deliveries SET route = ? WHERE id" + inList + " AND route = ? AND " + PendingNoIndex
	if err := tx.Exec(query, routeLane, list, routeBatch); err != nil {
		return err
	}
	if !w.Held() { // so the cause was the concurrency limit, and newer deliveries must queue behind these
		w.Congested = true
		if err := webhooks.SaveState(tx, &w); err != nil {
			return err
		}
	}
	return scheduleLane(tx, &w, tx.Now)
}
