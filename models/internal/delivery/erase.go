package delivery

import (
	"context"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

const erasedReason = "the event's data was erased"

// withoutResponse removes the part of an attempt's error that quotes the response, which may contain event data.
func withoutResponse(failure outbound.Failure, text string) string {
	if strings.HasSuffix(text, inboxDeleted) { // not a quotation
		return text
	}
	cutAt := map[outbound.Failure]string{outbound.Redirect: " (to ", outbound.Connection: ` "`, outbound.Status: ": "}[failure]
	if before, _, found := strings.Cut(text, cutAt); found && cutAt != "" {
		return before
	}
	return text
}

// Erase removes an event's data from the event, its attempts and the test inboxes, and skips its pending deliveries.
func Erase(tx *storage.Tx, e Event) error {
	if err := eraseTerms(tx, e.ID); err != nil {
		return err
	}
	if err := webhooks.DeleteInboxRequestsOf(tx, e.AccountID, e.ID); err != nil {
		return err
	}
	if err := eraseInErrors(tx, e); err != nil {
		return err
	}
	const eraseEvent = "UPDATE events SET size = 0, data = ?, fact = NULL, digest = NULL, cert_id = '', entity_id = '', domains = '', terms = '' WHERE id = ?"
	if err := tx.Exec(eraseEvent, []byte("null"), e.ID); err != nil {
		return err
	}
	const eraseAttempts = `UPDATE attempts SET data_at = -1, request_frame = ?, request_headers = '[]', response_headers = '[]', response_body = NULL
		WHERE delivery_id IN (SELECT id FROM deliveries WHERE event_id = ?)`
	if err := tx.Exec(eraseAttempts, []byte{}, e.ID); err != nil {
		return err
	}
	if err := tx.Exec("UPDATE deliveries SET erased = TRUE WHERE event_id = ?", e.ID); err != nil {
		return err
	}
	return skipErased(tx, e)
}

func eraseInErrors(tx *storage.Tx, e Event) error {
	type row struct {
		delivery, webhook int64
		failure           outbound.Failure
		text              string
	}
	const query = `SELECT DISTINCT id, webhook_id, attempts.failure, error FROM deliveries JOIN attempts ON delivery_id = id
		WHERE event_id = ? AND attempts.failure <> ''`
	rows, err := storage.Collect(tx.Conn, func(r *row) []any { return []any{&r.delivery, &r.webhook, &r.failure, &r.text} }, query, e.ID)
	if err != nil {
		return err
	}
	for _, r := range rows {
		if plain := withoutResponse(r.failure, r.text); plain != r.text {
			if err := replaceError(tx, r.delivery, r.webhook, r.text, plain); err != nil {
				return err
			}
		}
	}
	return nil
}

// replaceError rewrites an attempt's error and every copy of it, such as the reason why the webhook was disabled.
func replaceError(tx *storage.Tx, delivery, webhook int64, old, plain string) error {
	w, found, err := webhooks.ByID(tx.Conn, webhook)
	if err != nil || !found {
		return err
	}
	for _, text := range []*string{&w.LastError, &w.LastFailure, &w.DisabledReason} {
		*text = strings.ReplaceAll(*text, old, plain)
	}
	if err := webhooks.SaveState(tx, &w); err != nil {
		return err
	}
	if err := tx.Exec("UPDATE attempts SET error = ? WHERE delivery_id = ? AND error = ?", plain, delivery, old); err != nil {
		return err
	}
	const inReasons = "UPDATE deliveries SET reason = replace(reason, ?, ?) WHERE webhook_id = ? AND " + NotSucceeded + " AND replace(reason, ?, '') <> reason"
	if err := tx.Exec(inReasons, old, plain, webhook, old); err != nil {
		return err
	}
	return audit.ReplaceInDetails(tx, w.AccountID, w.UID, old, plain)
}

func skipErased(tx *storage.Tx, e Event) error {
	fields := func(d *Delivery) []any { return []any{&d.ID, &d.WebhookID} }
	waiting, err := storage.Collect(tx.Conn, fields, "SELECT id, webhook_id FROM deliveries WHERE event_id = ? AND "+PendingNoIndex, e.ID)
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
		if err := ReconcileLane(tx, &w); err != nil { // an ordered lane may have been waiting for it
			return err
		}
	}
	return nil
}

// erase is Erase for an attempt that was in flight and is not stored yet.
func (a *Attempt) erase() {
	a.DataAt = -1
	a.RequestFrame = []byte{}
	a.RequestHeaders = []formats.Header{}
	a.ResponseHeaders = []formats.Header{}
	a.ResponseBody = nil
	a.Error = withoutResponse(a.Failure, a.Error)
}

// ErasedResponse replaces a body that EraseResponse has removed.
const ErasedResponse = "[erased]"

// EraseResponse removes the response headers and body of one attempt.
func (t *Tenant) EraseResponse(ctx context.Context, id string, number int) error {
	return t.permit.Manage(ctx, func(tx *storage.Tx) error {
		d, err := Find(tx.Conn, t.permit, id)
		if err != nil {
			return err
		}
		a, err := findResponse(tx.Conn, d, number)
		if err != nil || d.Erased || string(a.ResponseBody) == ErasedResponse && len(a.ResponseHeaders) == 0 {
			return err
		}
		if plain := withoutResponse(a.Failure, a.Error); plain != a.Error {
			if err := replaceError(tx, d.ID, d.WebhookID, a.Error, plain); err != nil {
				return err
			}
		}
		const query = "UPDATE attempts SET response_headers = '[]', response_body = ? WHERE delivery_id = ? AND number = ?"
		if err := tx.Exec(query, []byte(ErasedResponse), d.ID, number); err != nil {
			return err
		}
		return t.permit.Audit(tx, "delivery.response_erased", d.UID(), "attempt "+strconv.Itoa(number))
	})
}
