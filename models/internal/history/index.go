package history

import (
	"context"
	"strings"

	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/internal/traceparent"
	"github.com/sealpost/sealpost/models/internal/catalogue"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// IndexTask adds events to the search index. It runs in the background and in bulk, so that publishing does not wait for
// it.
type IndexTask struct{}

func (IndexTask) Kind() string { return "index" }

// searchedSize is the SQL for the size of an event's searchable content.
const searchedSize = "size + octet_length(domains)"

type sizedEvent struct {
	id   int64
	size int
}

// searchable holds the columns of an event that its search terms come from.
type searchable struct {
	id, account int64
	eventType   string
	test        bool

	certID, entityID, idempotencyKey, alias string
	domains, terms, channels                string // separated by spaces
	traceparent                             traceparent.Value
	data                                    []byte
}

func (e searchable) document() terms.Document {
	key := delivery.Event{IdempotencyKey: e.idempotencyKey}.GivenKey()
	labels := append(strings.Fields(e.domains+" "+e.terms+" "+e.channels), e.certID, e.entityID, key, e.alias)
	if e.traceparent != "" {
		labels = append(labels, e.traceparent.TraceID())
	}
	return terms.Document{Labels: labels, Data: e.data}
}

func loadSearchable(c storage.Conn, where string, args ...any) ([]searchable, error) {
	const query = `SELECT id, account_id, type, test, cert_id, entity_id, coalesce(idempotency_key, ''), domains, terms, data,
		alias, channels, traceparent FROM events WHERE `
	fields := func(e *searchable) []any {
		return []any{
			&e.id, &e.account, &e.eventType, &e.test, &e.certID, &e.entityID, &e.idempotencyKey, &e.domains, &e.terms, &e.data,
			&e.alias, &e.channels, (*string)(&e.traceparent),
		}
	}
	return storage.Collect(c, fields, query+where, args...)
}

// indexedTo returns the id up to which every event is in the index.
func indexedTo(c storage.Conn) (id int64, err error) {
	err = c.Row("SELECT coalesce(max(last_id), 0) FROM search_index WHERE bucket = 0").Scan(&id)
	return id, err
}

// IndexStep adds one segment to the search index, if there are enough events for one.
func (s *Store) IndexStep(ctx context.Context) (more bool, err error) {
	c := s.core.Reader(ctx)
	after, err := indexedTo(c)
	if err != nil {
		return false, err
	}
	settled, err := s.core.DB.SettledID(ctx, "events")
	if err != nil {
		return false, err
	}
	const query = "SELECT id, " + searchedSize + " FROM events WHERE id > ? AND id <= ? ORDER BY id LIMIT ?"
	waiting, err := storage.Collect(c, func(e *sizedEvent) []any { return []any{&e.id, &e.size} }, query, after, settled, segmentEvents)
	chosen := fullSegment(waiting)
	if err != nil || len(chosen) == 0 {
		return false, err
	}
	built := &segment{firstID: chosen[0].id, lastID: chosen[len(chosen)-1].id}
	events, err := loadSearchable(c, "id BETWEEN ? AND ?", built.firstID, built.lastID)
	if err != nil {
		return false, err
	}
	published := map[string]bool{}
	for _, e := range events {
		if err := storage.RunThrottled(ctx, storage.NoAccount, len(e.data), func() { built.add(e.id, e.account, e.document()) }); err != nil {
			return false, err
		}
		if string(e.data) == "null" {
			built.erased = append(built.erased, e.id)
		}
		if !e.test {
			published[e.eventType] = true
		}
	}
	return true, s.saveSegment(ctx, after, built, published)
}

// saveSegment stores a segment. It also adds the events' types to the catalogue, for events that an earlier release
// published without doing so.
func (s *Store) saveSegment(ctx context.Context, after int64, built *segment, published map[string]bool) error {
	var rows [buckets][]byte
	err := storage.RunThrottled(ctx, storage.NoAccount, segmentBytes, func() {
		for bucket := range rows {
			rows[bucket] = built.encode(bucket)
		}
	})
	if err != nil {
		return err
	}
	return s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		current, err := indexedTo(tx.Conn)
		if err != nil || current != after { // a concurrent run saved this segment first
			return err
		}
		const insert = "INSERT INTO search_index (bucket, last_id, first_id, entries) VALUES (?,?,?,?)"
		for bucket, row := range rows {
			if err := tx.ExecDeferred(insert, bucket, built.lastID, built.firstID, row); err != nil {
				return err
			}
		}
		for name := range published {
			catalogue.NoteType(tx, name)
		}
		return eraseFromNewSegment(tx, built)
	})
}

// PruneIndex removes the segments whose events have all gone.
func PruneIndex(ctx context.Context, s *storage.Store) error {
	const query = `SELECT last_id FROM search_index WHERE bucket = 0
		AND coalesce((SELECT min(id) FROM events WHERE id >= first_id), last_id + 1) > last_id`
	unused, err := storage.Column[int64](s.Reader(ctx), query)
	if err != nil {
		return err
	}
	for _, lastID := range unused {
		err := s.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
			for bucket := range buckets {
				if err := tx.Exec("DELETE FROM search_index WHERE bucket = ? AND last_id = ?", bucket, lastID); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
