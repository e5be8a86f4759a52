package history

import (
	"context"
	"encoding/binary"
	"slices"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/catalogue"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// EraseEvent removes an event's data everywhere, including an event type's sample, and skips its pending deliveries. The
// rows of the event and its deliveries stay. It is idempotent.
func (t *Tenant) EraseEvent(ctx context.Context, id string) error {
	if err := t.permit.Caller.Need(access.Manage); err != nil {
		return err
	}
	// The index and the samples belong to the installation.
	return t.permit.Store.WriteMany(ctx, []int64{storage.NoAccount, t.permit.Account.ID}, func(tx *storage.Tx) error {
		var event delivery.Event
		if err := delivery.WhereEvent(t.permit.Select(tx.Conn, &event), t.permit.Account.ID, id).Scan(tx.Ctx); err != nil {
			return storage.OrNotFound(err, "event", id)
		}
		if event.Erased() {
			return nil
		}
		types, err := samplesOf(tx.Conn, event)
		if err != nil {
			return err
		}
		if err := catalogue.RemoveSamples(tx, *t.permit.Caller, types); err != nil {
			return err
		}
		if err := delivery.Erase(tx, event); err != nil {
			return err
		}
		if err := eraseFromIndex(tx, event.ID); err != nil {
			return err
		}
		return t.permit.Audit(tx, "event.erased", event.UID(), event.Type)
	})
}

// IsSample reports whether erasing an event, which must have its data, would remove a type's sample.
func (t *Tenant) IsSample(ctx context.Context, e delivery.Event) (bool, error) {
	types, err := samplesOf(t.permit.Store.Reader(ctx), e)
	return len(types) > 0, err
}

func samplesOf(c storage.Conn, e delivery.Event) ([]string, error) {
	if e.Test { // a test event is a copy of the sample, and any account can make one
		return nil, nil
	}
	return catalogue.SamplesOf(c, e.ID, e.Type, e.Data)
}

// eraseFromIndex removes the index entries that came from an erased event's data. Those for its ids and domains stay.
func eraseFromIndex(tx *storage.Tx, event int64) error {
	const holding = "SELECT first_id, last_id FROM search_index WHERE bucket = 0 AND last_id >= ? ORDER BY last_id LIMIT 1"
	found, err := storage.Collect(tx.Conn, func(s *segment) []any { return []any{&s.firstID, &s.lastID} }, holding, event)
	if err != nil || len(found) == 0 || found[0].firstID > event {
		return err
	}
	kept := &found[0]
	erased, err := loadSearchable(tx.Conn, "id = ?", event)
	if err != nil {
		return err
	}
	kept.add(event, erased[0].account, erased[0].document())

	for bucket := range buckets {
		var row []byte
		if err := tx.Row("SELECT entries FROM search_index WHERE bucket = ? AND last_id = ?", bucket, kept.lastID).Scan(&row); err != nil {
			return err
		}
		rest := make([]byte, 0, len(row))
		for raw := range slices.Chunk(row, entrySize) {
			if entry := binary.BigEndian.Uint64(raw); kept.firstID+int64(entry&maxOffset) != event || slices.Contains(kept.entries[bucket], entry) {
				rest = append(rest, raw...)
			}
		}
		if len(rest) == len(row) {
			continue
		}
		if err := tx.Exec("UPDATE search_index SET entries = ? WHERE bucket = ? AND last_id = ?", rest, bucket, kept.lastID); err != nil {
			return err
		}
	}
	return nil
}

// eraseFromNewSegment handles the events that were erased while the segment was being built.
func eraseFromNewSegment(tx *storage.Tx, built *segment) error {
	erased, err := storage.Column[int64](tx.Conn, "SELECT id FROM events WHERE id BETWEEN ? AND ? AND size = 0", built.firstID, built.lastID)
	if err != nil {
		return err
	}
	for _, event := range erased {
		if slices.Contains(built.erased, event) {
			continue
		}
		if err := eraseFromIndex(tx, event); err != nil {
			return err
		}
	}
	return nil
}
