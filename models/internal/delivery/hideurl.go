package delivery

import (
	"context"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// HideURLTask redacts a URL that has become a secret from a webhook's earlier attempts, in steps.
type HideURLTask struct {
	AccountID int64 `json:"account_id"`
	WebhookID int64 `json:"webhook_id"`
	// Shown replaces the URL.
	Shown string `json:"shown"`
	// After is the id of the last delivery that the previous step handled.
	After int64 `json:"after"`
}

func (HideURLTask) Kind() string { return "hide_url" }

func hideTask(w webhooks.Webhook) HideURLTask {
	return HideURLTask{AccountID: w.AccountID, WebhookID: w.ID, Shown: w.URL}
}

// HideEarlierURL runs the first step of a HideURLTask, which for most webhooks is the only one.
func HideEarlierURL(tx *storage.Tx, w webhooks.Webhook) error { return hideURL(tx, hideTask(w)) }

// ResumeHiding queues a new HideURLTask for every hidden URL, in a database that was copied without its jobs.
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

// HideURLStep runs one step, and queues the next if needed.
func (s *Store) HideURLStep(ctx context.Context, task HideURLTask) error {
	return s.core.Write(ctx, task.AccountID, func(tx *storage.Tx) error { return hideURL(tx, task) })
}

// hideStepSize is the number of deliveries per step. It is small because their responses are read and rewritten.
const hideStepSize = 50

func hideURL(tx *storage.Tx, task HideURLTask) error {
	const next = "SELECT id FROM deliveries WHERE webhook_id = ? AND id > ? ORDER BY id LIMIT ?"
	deliveries, err := storage.Column[int64](tx.Conn, next, task.WebhookID, task.After, hideStepSize)
	if err != nil || len(deliveries) == 0 {
		return err
	}
	var rows []attemptRow
	err = tx.Bun.NewSelect().Model(&rows).Column("delivery_id", "number", "started_at", "url", "error", "response_headers", "response_body").
		Where("delivery_id IN (?) AND url <> ?", bun.List(deliveries), task.Shown).Scan(tx.Ctx)
	if err != nil {
		return err
	}
	for _, row := range rows {
		a, err := row.withResponse()
		if err != nil {
			return err
		}
		if err := hideInAttempt(tx, a, task.Shown); err != nil {
			return err
		}
	}
	if len(deliveries) < hideStepSize {
		return nil
	}
	task.After = deliveries[len(deliveries)-1]
	return tx.EnqueueNow(task)
}

func hideInAttempt(tx *storage.Tx, a Attempt, shown string) error {
	oldError := a.Error
	if !a.hideURL(shown) {
		return nil
	}
	const query = "UPDATE attempts SET url = ?, error = ?, response_headers = ?, response_body = ? WHERE delivery_id = ? AND number = ?"
	if err := tx.Exec(query, a.URL, a.Error, a.encodedResponseHeaders(), a.ResponseBody, a.DeliveryID, a.Number); err != nil || a.Error == oldError {
		return err
	}
	return tx.Exec("UPDATE deliveries SET reason = ? WHERE id = ? AND reason = ?", a.Error, a.DeliveryID, oldError)
}

// hideURL redacts the attempt's URL in all of its fields. It returns false if that URL is not the secret one.
func (a *Attempt) hideURL(shown string) bool {
	redactor, hidden := webhooks.EarlierURL(a.URL, shown)
	if !hidden {
		return false
	}
	a.URL = shown
	a.Error = redactor.Text(a.Error)
	a.ResponseBody = redactor.Body(a.ResponseBody)
	for i, h := range a.ResponseHeaders {
		a.ResponseHeaders[i].Value = redactor.Text(h.Value)
	}
	return true
}
