package delivery

import (
	"context"
	"crypto/sha256"
	"fmt"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// HideURLTask takes a URL that has become a secret out of a webhook's earlier attempts, a step at a time.
type HideURLTask struct {
	AccountID int64 `json:"account_id"`
	WebhookID int64 `json:"webhook_id"`
	// Digest names the URL, because a job's arguments are not encrypted. Shown is what takes its place.
	Digest string `json:"digest"`
	Shown  string `json:"shown"`
	// After is the delivery that the last step ended with.
	After int64 `json:"after"`
}

// Kind implements storage.Task.
func (HideURLTask) Kind() string { return "hide_url" }

func digestOf(url string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(url))) }

func hideTask(w webhooks.Webhook) HideURLTask {
	return HideURLTask{AccountID: w.AccountID, WebhookID: w.ID, Digest: digestOf(webhooks.Target(w)), Shown: w.URL}
}

// HideEarlierURL takes the first step, which for most webhooks is the only one.
func HideEarlierURL(tx *storage.Tx, w webhooks.Webhook) error { return hideURL(tx, hideTask(w)) }

// ResumeHiding starts over for every hidden URL, in a database that was copied without its jobs.
func ResumeHiding(tx *storage.Tx) error {
	hidden, err := storage.Column[int64](tx.Conn, "SELECT id FROM webhooks WHERE deleted_at = 0 AND url LIKE ?", "%/"+webhooks.Redacted)
	if err != nil {
		return err
	}
	for _, id := range hidden {
		w, _, err := webhooks.ByID(tx.Conn, id)
		if err != nil {
			return err
		}
		if err := tx.EnqueueNow(hideTask(w)); err != nil {
			return err
		}
	}
	return nil
}

// HideURLStep takes a further step, and queues the next.
func (s *Store) HideURLStep(ctx context.Context, task HideURLTask) error {
	return s.core.Write(ctx, task.AccountID, func(tx *storage.Tx) error { return hideURL(tx, task) })
}

func hideURL(tx *storage.Tx, task HideURLTask) error {
	const next = "SELECT id FROM deliveries WHERE webhook_id = ? AND id > ? ORDER BY id LIMIT ?"
	deliveries, err := storage.Column[int64](tx.Conn, next, task.WebhookID, task.After, sweepSize)
	if err != nil || len(deliveries) == 0 {
		return err
	}
	among, list := tx.Store.DB.Among(deliveries)
	urls, err := storage.Column[string](tx.Conn, "SELECT DISTINCT url FROM attempts WHERE delivery_id"+among, list)
	if err != nil {
		return err
	}
	for _, url := range urls {
		if digestOf(url) != task.Digest {
			continue
		}
		if err := tx.ExecList("UPDATE attempts SET url = ? WHERE url = ? AND delivery_id IN (?)", task.Shown, url, bun.List(deliveries)); err != nil {
			return err
		}
	}
	if len(deliveries) < sweepSize {
		return nil
	}
	task.After = deliveries[len(deliveries)-1]
	return tx.EnqueueNow(task)
}
