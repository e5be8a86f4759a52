package history

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// One write removes at most this many events, and stops early at this many deliveries, so that
// publishers who share its transaction barely notice.
const (
	pruneEvents     = 250
	pruneDeliveries = 1000
)

type oldEvent struct {
	id, account int64
	deliveries  int
	createdAt   storage.Time
	terms       string
}

func findOldEvents(c storage.Conn, where string, args ...any) ([]oldEvent, error) {
	events, err := storage.Collect(c, func(e *oldEvent) []any { return []any{&e.id, &e.account, &e.deliveries, &e.createdAt, &e.terms} },
		"SELECT id, account_id, delivery_count, created_at, terms FROM events WHERE "+where+" ORDER BY id LIMIT ?", append(args, pruneEvents)...)
	deliveries := 0
	for i, e := range events {
		if deliveries += e.deliveries; deliveries >= pruneDeliveries {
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

// PruneStep removes some events older than the retention, with their deliveries and attempts,
// starting after the given event. It spares an event while any of its deliveries is pending or has
// changed within the retention. It returns where to go on, or 0 when it is done.
func (s *Store) PruneStep(ctx context.Context, retention time.Duration, after int64) (next int64, err error) {
	cutoff := s.core.Now().Add(-retention)
	events, err := findOldEvents(s.core.Reader(ctx), "id > ?", after)
	if young := slices.IndexFunc(events, func(e oldEvent) bool { return e.createdAt >= cutoff }); young >= 0 {
		events = events[:young]
	}
	if err != nil || len(events) == 0 {
		return 0, err
	}
	accounts := make([]int64, len(events))
	for i, e := range events {
		accounts[i] = e.account
	}
	return events[len(events)-1].id, s.core.WriteMany(ctx, accounts, func(tx *storage.Tx) error {
		var spared []int64
		err := tx.Bun.NewRaw("SELECT event_id FROM deliveries WHERE event_id IN (?) AND (state || '' = 'pending' OR updated_at >= ?)",
			bun.List(eventIDs(events)), cutoff).Scan(tx.Ctx, &spared)
		if err != nil {
			return err
		}
		return deleteEvents(tx, slices.DeleteFunc(slices.Clone(events), func(e oldEvent) bool { return slices.Contains(spared, e.id) }))
	})
}

func deleteEvents(tx *storage.Tx, events []oldEvent) error {
	if len(events) == 0 {
		return nil
	}
	byTerm := map[string][]int64{}
	for _, e := range events {
		for term := range strings.FieldsSeq(e.terms) {
			byTerm[term] = append(byTerm[term], e.id)
		}
	}
	for term, owners := range byTerm {
		var err error
		if len(owners) == 1 {
			err = tx.Exec("DELETE FROM event_terms WHERE term = ? AND event_id = ?", term, owners[0])
		} else {
			err = tx.ExecList("DELETE FROM event_terms WHERE term = ? AND event_id IN (?)", term, bun.List(owners))
		}
		if err != nil {
			return err
		}
	}
	for _, query := range []string{
		"DELETE FROM attempts WHERE delivery_id IN (SELECT id FROM deliveries WHERE event_id IN (?))",
		"DELETE FROM deliveries WHERE event_id IN (?)",
		"DELETE FROM events WHERE id IN (?)",
	} {
		if err := tx.ExecList(query, bun.List(eventIDs(events))); err != nil {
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

// StartPurge removes the first of a deleted account's history, and leaves the rest to a job.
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

// Tidy removes the small things that have outlived their use.
func (s *Store) Tidy(ctx context.Context, retention time.Duration) error {
	err := s.core.Write(ctx, storage.Installation, func(tx *storage.Tx) error {
		cutoff := tx.Now.Add(-retention)
		for _, step := range []struct {
			query string
			limit storage.Time
		}{
			{"DELETE FROM tokens WHERE expires_at < ?", tx.Now},
			{"DELETE FROM sign_in_tries WHERE expires_at < ?", tx.Now},
			{"DELETE FROM commit_marks WHERE marked_at < ?", storage.TimeOf(time.Now()).Add(-24 * time.Hour)},
			{"DELETE FROM recoveries WHERE finished_at <> 0 AND finished_at < ?", cutoff},
			{"DELETE FROM inbox_requests WHERE created_at < ?", cutoff},
			{"DELETE FROM webhooks WHERE deleted_at <> 0 AND deleted_at < ? AND NOT EXISTS (SELECT 1 FROM deliveries WHERE webhook_id = webhooks.id)", cutoff},
		} {
			if err := tx.Exec(step.query, step.limit); err != nil {
				return err
			}
		}
		return tx.Exec(`DELETE FROM webhook_revisions WHERE EXISTS (SELECT 1 FROM webhook_revisions newer
			WHERE newer.webhook_id = webhook_revisions.webhook_id AND newer.id > webhook_revisions.id
			AND newer.after_event_id < (SELECT min(id) FROM events))`)
	})
	if err != nil {
		return err
	}
	return s.foldStatsDaily(ctx)
}

func (s *Store) foldStatsDaily(ctx context.Context) error {
	const setting, webhooksPerWrite = "stats_folded_on", 100
	c, today := s.core.Reader(ctx), []byte(s.core.Now().Std().Format(time.DateOnly))
	var done bool
	var last int64
	err := c.Row("SELECT EXISTS (SELECT 1 FROM settings WHERE name = ? AND value = ?), (SELECT coalesce(max(id), 0) FROM webhooks)", setting, today).Scan(&done, &last)
	if err != nil || done {
		return err
	}
	for from := int64(0); from <= last; from += webhooksPerWrite {
		if err := s.core.Write(ctx, storage.Installation, func(tx *storage.Tx) error { return foldStats(tx, from, from+webhooksPerWrite) }); err != nil {
			return err
		}
	}
	return s.core.Write(ctx, storage.Installation, func(tx *storage.Tx) error { return tx.PutSetting(setting, today) })
}

// PurgeTask removes a deleted account's history.
type PurgeTask struct {
	AccountID int64 `json:"account_id"`
}

// PruneTask removes history that is past the retention.
type PruneTask struct{}

// Kind implements storage.Task.
func (PurgeTask) Kind() string { return "purge" }

// Kind implements storage.Task.
func (PruneTask) Kind() string { return "prune" }
