package delivery

import (
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

const (
	erasedReason = "the event's data was erased"
	// erasedRedirect replaces the one error that repeats a part of the answer.
	erasedRedirect = "a redirect, which was not followed"
)

// Erase removes an event's data from the event, its attempts and the test inboxes, and skips what still waits.
func Erase(tx *storage.Tx, e Event) error {
	if err := eraseInInboxes(tx, e); err != nil {
		return err
	}
	if err := eraseInWebhooks(tx, e); err != nil {
		return err
	}
	const ofEvent = "delivery_id IN (SELECT id FROM deliveries WHERE event_id = ?)"
	for _, step := range []struct {
		query string
		args  []any
	}{
		{
			"UPDATE events SET size = 0, data = ?, fact = NULL, digest = NULL, cert_id = '', entity_id = '', domains = '', terms = '' WHERE id = ?",
			[]any{[]byte("null"), e.ID},
		},
		{
			"UPDATE attempts SET data_at = -1, request_frame = ?, request_headers = '[]', response_headers = '[]', response_body = NULL WHERE " + ofEvent,
			[]any{[]byte{}, e.ID},
		},
		{"UPDATE attempts SET error = ? WHERE failure = ? AND " + ofEvent, []any{erasedRedirect, outbound.Redirect, e.ID}},
		{"UPDATE deliveries SET reason = ? WHERE failure = ? AND state = 'failed' AND event_id = ?", []any{erasedRedirect, outbound.Redirect, e.ID}},
		{"UPDATE deliveries SET erased = TRUE WHERE event_id = ?", []any{e.ID}},
	} {
		if err := tx.Exec(step.query, step.args...); err != nil {
			return err
		}
	}
	return skipErased(tx, e)
}

// eraseInInboxes finds a request from before they named their events by its time and type.
func eraseInInboxes(tx *storage.Tx, e Event) error {
	const query = `DELETE FROM inbox_requests WHERE inbox_id IN (SELECT id FROM inboxes WHERE account_id = ?)
		AND (event_id = ? OR event_id = 0 AND EXISTS (
			SELECT 1 FROM deliveries d JOIN attempts a ON a.delivery_id = d.id
			WHERE d.event_id = ? AND d.type = inbox_requests.type
				AND inbox_requests.created_at BETWEEN a.started_at AND a.started_at + a.duration_us + ?))`
	const composing = time.Second // an attempt's duration starts once it is signed
	return tx.Exec(query, e.AccountID, e.ID, e.ID, composing.Microseconds())
}

// eraseInWebhooks is for a redirect whose target repeats some of the data, and which is still a webhook's last
// error or the reason why it was disabled.
func eraseInWebhooks(tx *storage.Tx, e Event) error {
	type redirect struct {
		webhook int64
		text    string
	}
	const query = "SELECT DISTINCT webhook_id, error FROM deliveries JOIN attempts ON delivery_id = id WHERE event_id = ? AND attempts.failure = ?"
	redirects, err := storage.Collect(tx.Conn, func(r *redirect) []any { return []any{&r.webhook, &r.text} }, query, e.ID, outbound.Redirect)
	if err != nil {
		return err
	}
	for _, r := range redirects {
		w, found, err := webhooks.ByID(tx.Conn, r.webhook)
		if err != nil {
			return err
		}
		if !found {
			continue
		}
		for _, text := range []*string{&w.LastError, &w.LastFailure, &w.DisabledReason} {
			*text = strings.ReplaceAll(*text, r.text, erasedRedirect)
		}
		if err := webhooks.SaveState(tx, &w); err != nil {
			return err
		}
		const inSkipped = "UPDATE deliveries SET reason = replace(reason, ?, ?) WHERE webhook_id = ? AND state = 'skipped' AND " + NotSucceeded + " AND lower(reason) LIKE ? ESCAPE '!'"
		if err := tx.Exec(inSkipped, r.text, erasedRedirect, w.ID, storage.Containing(r.text)); err != nil {
			return err
		}
		const inAudit = "UPDATE audit_entries SET detail = replace(detail, ?, ?) WHERE account_id = ? AND action = 'webhook.disabled' AND target = ?"
		if err := tx.Exec(inAudit, r.text, erasedRedirect, w.AccountID, w.UID); err != nil {
			return err
		}
	}
	return nil
}

func skipErased(tx *storage.Tx, e Event) error {
	fields := func(d *Delivery) []any { return []any{&d.ID, &d.WebhookID} }
	waiting, err := storage.Collect(tx.Conn, fields, "SELECT id, webhook_id FROM deliveries WHERE event_id = ? AND "+StillPending, e.ID)
	if err != nil {
		return err
	}
	for _, d := range waiting {
		if err := skip(tx, erasedReason, d.ID); err != nil {
			return err
		}
		w, _, err := webhooks.ByID(tx.Conn, d.WebhookID)
		if err != nil {
			return err
		}
		if err := FollowChange(tx, &w); err != nil { // an ordered lane may have been waiting for it
			return err
		}
	}
	return nil
}

// erase does to an attempt that was in flight what Erase has done to the stored ones.
func (a *Attempt) erase() {
	a.DataAt = -1
	a.RequestFrame = []byte{}
	a.RequestHeaders = []formats.Header{}
	a.ResponseHeaders = []formats.Header{}
	a.ResponseBody = nil
	if a.Failure == outbound.Redirect {
		a.Error = erasedRedirect
	}
}
