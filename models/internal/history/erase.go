package history

import (
	"context"
	"encoding/binary"
	"slices"

	"github.com/uptrace/bun"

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
		if err := eraseEvents(tx, *t.permit.Caller, event); err != nil {
			return err
		}
		return t.permit.Audit(tx, "event.erased", event.UID(), event.Type)
	})
}

// erasuresPerStep keeps a step from delaying the publishes in the same transaction.
const erasuresPerStep = 50

// EraseDueStep erases the data of some events whose time for that has come. The audit log has no entry for them.
func (s *Store) EraseDueStep(ctx context.Context) (more bool, err error) {
	due, err := delivery.DueErasures(s.core.Reader(ctx), erasuresPerStep)
	if err != nil || len(due) == 0 {
		return false, err
	}
	accounts := []int64{storage.NoAccount}
	var ids []int64
	for _, erasure := range due {
		accounts = append(accounts, erasure.AccountID)
		ids = append(ids, erasure.EventID)
	}
	return len(due) == erasuresPerStep, s.core.WriteMany(ctx, accounts, func(tx *storage.Tx) error {
		var events []delivery.Event
		if err := tx.Bun.NewSelect().Model(&events).Where("id IN (?) AND size > 0", bun.List(ids)).Scan(tx.Ctx); err != nil {
			return err
		}
		if err := eraseEvents(tx, access.System, events...); err != nil {
			return err
		}
		return delivery.DeleteErasures(tx, ids)
	})
}

func eraseEvents(tx *storage.Tx, caller access.Caller, events ...delivery.Event) error {
	var ids []int64
	for _, event := range events {
		types, err := samplesOf(tx.Conn, event)
		if err != nil {
			return err
		}
		if err := catalogue.RemoveSamples(tx, caller, types); err != nil {
			return err
		}
		if err := delivery.Erase(tx, event); err != nil {
			return err
		}
		ids = append(ids, event.ID)
	}
	return eraseFromIndex(tx, ids)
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

// eraseFromIndex removes the index entries that came from erased events' data. Those for their ids and domains stay.
func eraseFromIndex(tx *storage.Tx, events []int64) error {
	const holding = "SELECT first_id, last_id FROM search_index WHERE bucket = 0 AND last_id >= ? ORDER BY last_id LIMIT 1"
	for rest := slices.Sorted(slices.Values(events)); len(rest) > 0; {
		found, err := storage.Collect(tx.Conn, func(s *segment) []any { return []any{&s.firstID, &s.lastID} }, holding, rest[0])
		if err != nil || len(found) == 0 {
			return err
		}
		start, _ := slices.BinarySearch(rest, found[0].firstID)
		end, _ := slices.BinarySearch(rest, found[0].lastID+1)
		if start < end {
			if err := eraseFromSegment(tx, &found[0], rest[start:end]); err != nil {
				return err
			}
		}
		rest = rest[end:]
	}
	return nil
}

// eraseFromSegment takes a segment without entries, and the sorted ids of erased events in it.
func eraseFromSegment(tx *storage.Tx, kept *segment, events []int64) error {
	inList, list := tx.Store.DB.InList(events)
	erased, err := loadSearchable(tx.Conn, "id"+inList, list)
	if err != nil {
		return err
	}
	for _, e := range erased {
		kept.add(e.id, e.account, e.document())
	}
	for bucket := range buckets {
		var row []byte
		if err := tx.Row("SELECT entries FROM search_index WHERE bucket = ? AND last_id = ?", bucket, kept.lastID).Scan(&row); err != nil {
			return err
		}
		rest := make([]byte, 0, len(row))
		for raw := range slices.Chunk(row, entrySize) {
			entry := binary.BigEndian.Uint64(raw)
			if _, isErased := slices.BinarySearch(events, kept.firstID+int64(entry&maxOffset)); !isErased || slices.Contains(kept.entries[bucket], entry) {
				rest = append(rest, raw...)
			}
		}
		if len(rest) == len(row) {
			continue
		}
		if err := tx.ExecDeferred("UPDATE search_index SET entries = ? WHERE bucket = ? AND last_id = ?", rest, bucket, kept.lastID); err != nil {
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
	return eraseFromIndex(tx, slices.DeleteFunc(erased, func(event int64) bool { return slices.Contains(built.erased, event) }))
}
