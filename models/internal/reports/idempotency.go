package reports

import (
	"database/sql"
	"errors"
	"fmt"

	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// nextKey is the idempotency key of the report's next event. A caller's own key has no line break.
func (r *reportTx) nextKey() delivery.Idempotency {
	if r.idempotency.Key == nil || len(r.receipt.Events) == 0 {
		return r.idempotency
	}
	next := r.idempotency
	next.Key = new(fmt.Sprintf("%s\n%d", *next.Key, len(r.receipt.Events)))
	return next
}

func (r *reportTx) addToReceipt(event delivery.Published) {
	r.receipt.Events = append(r.receipt.Events, event.ID)
	r.receipt.Deliveries += event.Deliveries
}

// loadEarlierReceipt fills in the receipt of a report that has been made before under the same key.
func (r *reportTx) loadEarlierReceipt() error {
	for {
		idempotency := r.nextKey()
		event, err := delivery.RepeatOf(r.Tx, r.account.ID, idempotency)
		if err != nil {
			return err
		}
		if !event.Repeat {
			return r.loadIgnored()
		}
		r.addToReceipt(event)
		const query = "SELECT cert_id FROM events WHERE idempotency_key = ? AND account_id = ?"
		if err := r.Row(query, *idempotency.Key, r.account.ID).Scan(&r.receipt.CertID); err != nil {
			return err
		}
	}
}

// rememberIfIgnored stores the key of a report that raised no event. Otherwise a late repeat could raise one: a failure
// that was a duplicate would be news once the certificate has been renewed.
func (r *reportTx) rememberIfIgnored() error {
	if r.idempotency.Key == nil || len(r.receipt.Events) > 0 {
		return nil
	}
	const query = "INSERT INTO ignored_reports (account_id, idempotency_key, digest, cert_id, reason, created_at) VALUES (?,?,?,?,?,?)"
	return r.Exec(query, r.account.ID, *r.idempotency.Key, r.idempotency.Digest, string(r.receipt.CertID), r.receipt.Ignored, r.Now)
}

func (r *reportTx) loadIgnored() error {
	if r.idempotency.Key == nil || len(r.receipt.Events) > 0 {
		return nil
	}
	const query = "SELECT cert_id, reason FROM ignored_reports WHERE account_id = ? AND idempotency_key = ? AND digest = ?"
	err := r.Row(query, r.account.ID, *r.idempotency.Key, r.idempotency.Digest).Scan(&r.receipt.CertID, &r.receipt.Ignored)
	if errors.Is(err, sql.ErrNoRows) {
		return nil
	}
	return err
}

// DeleteOld forgets the keys of the ignored reports that are older than the history.
func DeleteOld(tx *storage.Tx, before storage.Time) error {
	return tx.Exec("DELETE FROM ignored_reports WHERE created_at < ?", before)
}
