package delivery

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// One write deletes at most pruneEvents events, and stops early at pruneDeliveries deliveries, so that it
// barely delays the publishes in the same transaction.
const (
	pruneEvents     = 250
	pruneDeliveries = 1000
)

type oldEvent struct {
	id, account  int64
	deliveries   int
	createdAt    storage.Time
	terms, alias string
}

func findOldEvents(c storage.Conn, where string, args ...any) ([]oldEvent, error) {
	query := "SELECT id, account_id, delivery_count, created_at, terms, alias FROM events WHERE " + where + " ORDER BY id LIMIT ?"
	fields := func(e *oldEvent) []any {
		return []any{&e.id, &e.account, &e.deliveries, &e.createdAt, &e.terms, &e.alias}
	}
	events, err := storage.Collect(c, fields, query, append(args, pruneEvents)...)
	deliveries := 0
	for i, e := range events {
		deliveries += e.deliveries
		if deliveries >= pruneDeliveries {
			return events[:i+1], err
		}
	}
	return events, err
}

func eventIDs(events []oldEvent) []int64 {
	list := make([]int64, len(events))
	for i, e := range events {
		list[i] = e.id
	}
	return list
}

// PruneStep deletes some events older than the retention, with their deliveries and attempts, starting
// after the given event. It keeps an event while any of its deliveries is pending or has changed within
// the retention. It returns the event id to continue after, or 0 when it is done.
func (s *Store) PruneStep(ctx context.Context, retention time.Duration, after int64) (next int64, err error) {
	now := s.core.Now()
	cutoff := now.Add(-retention)
	events, err := findOldEvents(s.core.Reader(ctx), "id > ?", after)
	// Ignore future timestamps: they come from a clock that was ahead, and older events may follow.
	isRecent := func(e oldEvent) bool { return e.createdAt >= cutoff && e.createdAt <= now.Add(time.Minute) }
	if recent := slices.IndexFunc(events, isRecent); recent >= 0 {
		events = events[:recent]
	}
	if err == nil {
		events, err = s.onlyCounted(ctx, events)
	}
	if err != nil || len(events) == 0 {
		return 0, err
	}
	accounts := make([]int64, len(events))
	for i, e := range events {
		accounts[i] = e.account
	}
	// Shared locks are enough: no other shared write changes a delivery that has finished.
	err = s.core.WriteManyHinted(ctx, accounts, sharedHint{}, func(tx *storage.Tx) error {
		inList, list := tx.Store.DB.InList(eventIDs(events))
		query := "SELECT event_id FROM deliveries WHERE event_id" + inList + " AND (" + PendingNoIndex + " OR updated_at >= ?)"
		kept, err := storage.Column[int64](tx.Conn, query, list, int64(cutoff))
		if err != nil {
			return err
		}
		isKept := func(e oldEvent) bool { return e.createdAt >= cutoff || slices.Contains(kept, e.id) }
		return deleteEvents(tx, slices.DeleteFunc(slices.Clone(events), isKept))
	})
	return events[len(events)-1].id, err
}

func deleteEvents(tx *storage.Tx, events []oldEvent) error {
	if len(events) == 0 {
		return nil
	}
	byTerm := map[string][]int64{}
	for _, e := range events {
		if e.alias != "" {
			if err := tx.ExecShared("DELETE FROM event_aliases WHERE account_id = ? AND alias = ? AND event_id = ?", e.account, e.alias, e.id); err != nil {
				return err
			}
		}
		for term := range strings.FieldsSeq(e.terms) {
			byTerm[term] = append(byTerm[term], e.id)
		}
	}
	for term, owners := range byTerm {
		inList, list := tx.Store.DB.InList(owners)
		if err := tx.ExecShared("DELETE FROM event_terms WHERE term = ? AND event_id"+inList, term, list); err != nil {
			return err
		}
	}
	inList, list := tx.Store.DB.InList(eventIDs(events))
	for _, query := range []string{
		`DELETE FROM attempt_times WHERE (webhook_id, started_at, delivery_id) IN (
			SELECT webhook_id, started_at, id FROM deliveries JOIN attempts ON delivery_id = id WHERE event_id` + inList + ")",
		"DELETE FROM attempts WHERE delivery_id IN (SELECT id FROM deliveries WHERE event_id" + inList + ")",
		"DELETE FROM deliveries WHERE event_id" + inList,
		"DELETE FROM erasures WHERE event_id" + inList,
		"DELETE FROM events WHERE id" + inList,
	} {
		if err := tx.ExecShared(query, list); err != nil {
			return err
		}
	}
	return nil
}

// purge removes some of a deleted account's history and reports whether more may remain.
func purge(tx *storage.Tx, account int64) (more bool, err error) {
	events, err := findOldEvents(tx.Conn, "account_id = ?", account)
	if err != nil {
		return false, err
	}
	return len(events) > 0, deleteEvents(tx, events)
}

// StartPurge deletes the first part of a deleted account's history, and leaves the rest to a job.
func StartPurge(tx *storage.Tx, account int64) error {
	more, err := purge(tx, account)
	if err != nil {
		return err
	}
	if more {
		if err := tx.EnqueueNow(PurgeTask{AccountID: account}); err != nil {
			return err
		}
	}
	// A publish that found the account just before this may still be waiting for the writer.
	_, err = tx.EnqueueAt(PurgeTask{AccountID: account}, tx.Now.Add(storage.MaxWait+time.Second))
	return err
}

// PurgeStep is one small step of removing a deleted account's history.
func (s *Store) PurgeStep(ctx context.Context, account int64) (more bool, err error) {
	err = s.core.Write(ctx, account, func(tx *storage.Tx) (err error) {
		more, err = purge(tx, account)
		return err
	})
	return more, err
}

// PurgeTask removes a deleted account's history.
type PurgeTask struct {
	AccountID int64 `json:"account_id"`
}

// PruneTask removes history that is past the retention.
type PruneTask struct{}

func (PurgeTask) Kind() string { return "purge" }

func (PruneTask) Kind() string { return "prune" }
