package delivery

import (
	"cmp"
	"strings"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

var eventRows = database.InsertRows("events", "",
	"id bigint", "nonce bigint", "account_id bigint", "type text", "test boolean", "cert_id text", "entity_id text",
	"idempotency_key text", "digest bytea", "delivery_count bigint", "occurred_at bigint", "created_at bigint",
	"size bigint", "domains text", "terms text", "fact bytea", "data bytea", "alias text", "channels text", "traceparent text")

func insertEvent(tx *storage.Tx, e *Event, terms []string, idem Idempotency) (err error) {
	e.Nonce = ids.Nonce()
	e.Size = len(e.Data)
	e.CreatedAt = tx.Now
	e.OccurredAt = cmp.Or(e.OccurredAt, tx.Now)
	e.ID, err = tx.InsertWithID("events", eventRows,
		e.Nonce, e.AccountID, e.Type, e.Test, string(e.CertID), e.EntityID,
		idem.Key, idem.Digest, e.DeliveryCount, int64(e.OccurredAt), int64(e.CreatedAt),
		e.Size, e.Domains, strings.Join(terms, " "), e.Fact, e.Data, e.Alias, e.Channels, string(e.Traceparent))
	if err != nil {
		return err
	}
	markUsed(tx, e, idem)
	if err := insertAlias(tx, e); err != nil {
		return err
	}
	return insertTerms(tx, e.ID, terms)
}

var deliveryRows = database.InsertRows("deliveries", "",
	"id bigint", "nonce bigint", "account_id bigint", "event_id bigint", "webhook_id bigint", "type text", "test boolean",
	"state text", "route bigint", "due_at bigint", "reason text", "created_at bigint", "updated_at bigint",
	"attempts bigint", "round bigint", "last_status bigint", "failure text", "requested_by text")

func insertDelivery(tx *storage.Tx, w *webhooks.Webhook, d *Delivery) (err error) {
	d.Nonce = ids.Nonce()
	d.ID, err = tx.InsertWithID("deliveries", deliveryRows,
		d.Nonce, w.AccountID, d.EventID, w.ID, d.Type, d.Test,
		string(d.State), int64(d.Route), int64(d.DueAt), d.Reason, int64(tx.Now), int64(tx.Now),
		d.Attempts, d.Round, d.LastStatus, string(d.Failure), d.RequestedBy)
	return err
}
