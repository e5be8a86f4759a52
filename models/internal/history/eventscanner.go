package history

import (
	"cmp"
	"slices"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// anyAccount stands in for an account's id in a search across all of them.
const anyAccount int64 = 0

// A walk's work is counted in bytes of event data, and everything else as the data that takes about as
// long to search. Counting work makes a search end at the same place on any machine.
const (
	// stepWork is a tenth of a second or so. listWork is for a list without a query, which must open faster.
	stepWork = 16 << 20
	listWork = scanStep * rowWork
	// rowWork is for reaching an event or a row of the index.
	rowWork = 1 << 10
	// An index's bytes are only compared, which is much quicker than parsing.
	indexBytesPerWork = 8
	// stepTime ends a step on data that is slower to search than its size suggests.
	stepTime = 400 * time.Millisecond
)

// One round of a walk takes at most this many events, this much of their data, and this many segments.
const (
	roundEvents   = 256
	roundBytes    = 1 << 20
	roundSegments = 64
)

// walk goes through events from the newest to the oldest, and finds those that match. It stops once
// it has done a step's work. Its position then says exactly how far it has looked.
type walk struct {
	c       storage.Conn
	account int64
	// query is empty if any event will do. named is the event whose id was typed, or 0.
	query terms.Query
	named int64
	// conditions are tested on each event before its data is read.
	conditions []condition

	// Events from floor up to just below position are still to be looked at.
	floor, position int64
	indexedTo       int64
	workLeft        int
	// deadline is set by the first round of a walk with a query, so that every step gets somewhere.
	deadline time.Time

	// candidates, newest first, are all events from covered up to just below position that can match.
	candidates []int64
	covered    int64
}

func (w *walk) finished() bool { return w.position <= w.floor }

func (w *walk) canGoOn() bool {
	late := !w.deadline.IsZero() && time.Now().After(w.deadline)
	return !w.finished() && w.workLeft > 0 && !late
}

// next does one round, and returns the ids of the matches in it, newest first.
func (w *walk) next() ([]int64, error) {
	if len(w.query) > 0 && w.deadline.IsZero() {
		w.deadline = time.Now().Add(stepTime)
	}
	if len(w.candidates) == 0 {
		if err := w.findCandidates(); err != nil {
			return nil, err
		}
	}
	round := w.candidates[:min(len(w.candidates), roundEvents)]
	passed, err := w.applyConditions(round)
	if err != nil {
		return nil, err
	}
	if fit := w.fitting(passed); fit < len(passed) {
		round = round[:slices.Index(round, passed[fit].id)]
		passed = passed[:fit]
	}
	w.workLeft -= len(round) * rowWork
	w.candidates = w.candidates[len(round):]
	w.position = w.covered
	if len(w.candidates) > 0 {
		w.position = w.candidates[0] + 1
	}
	return w.applyQuery(passed)
}

func (w *walk) findCandidates() error {
	if len(w.query) > 0 && w.position-1 <= w.indexedTo {
		return w.candidatesFromIndex()
	}
	w.covered = max(w.floor, w.indexedTo+1)
	query := w.c.Bun.NewSelect().Table("events").Column("id").Where("id >= ? AND id < ?", w.covered, w.position)
	if w.account != anyAccount {
		alongIndex(query, "account_id", w.account)
	}
	err := query.Order("id DESC").Limit(roundEvents).Scan(w.c.Ctx, &w.candidates)
	if len(w.candidates) == roundEvents {
		w.covered = w.candidates[roundEvents-1]
	}
	return err
}

func (w *walk) candidatesFromIndex() error {
	// The first segment is the one that reaches the position, and may go beyond it.
	const segments = `SELECT last_id FROM search_index WHERE bucket = 0
		AND last_id <= coalesce((SELECT min(last_id) FROM search_index WHERE bucket = 0 AND last_id >= ?), ?) AND last_id >= ?
		ORDER BY last_id DESC LIMIT ?`
	lastIDs, err := storage.Column[int64](w.c, segments, w.position-1, w.position, w.floor, roundSegments+1)
	if err != nil {
		return err
	}
	w.covered = w.floor
	if len(lastIDs) > roundSegments {
		w.covered = lastIDs[roundSegments] + 1
	}
	found := []int64{w.named}
	for _, term := range w.query {
		if len(lastIDs) == 0 {
			break
		}
		ids, err := w.lookUpTerm(term, lastIDs[0])
		if err != nil {
			return err
		}
		found = append(found, ids...)
	}
	found = slices.DeleteFunc(found, func(id int64) bool { return id < w.covered || id >= w.position })
	slices.SortFunc(found, newestFirst)
	w.candidates = slices.Compact(found)
	return nil
}

func newestFirst(a, b int64) int { return cmp.Compare(b, a) }

// lookUpTerm reads the segments from the covered id up to the one that ends at lastID.
func (w *walk) lookUpTerm(term string, lastID int64) (ids []int64, err error) {
	type row struct {
		firstID int64
		entries []byte
	}
	hash := terms.Hash(term)
	const query = "SELECT first_id, entries FROM search_index WHERE bucket = ? AND last_id BETWEEN ? AND ?"
	rows, err := storage.Collect(w.c, func(r *row) []any { return []any{&r.firstID, &r.entries} }, query, bucketOf(hash), w.covered, lastID)
	for _, r := range rows {
		w.workLeft -= rowWork + len(r.entries)/indexBytesPerWork
		ids = append(ids, lookUp(r.entries, r.firstID, hash, w.account)...)
	}
	return ids, err
}

// applyConditions returns those of the events that exist and meet the conditions, newest first.
func (w *walk) applyConditions(ids []int64) (passed []sizedEvent, err error) {
	if len(ids) == 0 {
		return nil, nil
	}
	query := w.c.Bun.NewSelect().TableExpr("events AS event").Column("id").ColumnExpr(searchedSize).Where("id IN (?)", bun.List(ids))
	if w.account == anyAccount {
		query.Where("EXISTS (SELECT 1 FROM accounts WHERE accounts.id = event.account_id)") // a deleted one's events may be left
	} else {
		query.Where(accountUnindexed+" = ?", w.account)
	}
	var sizes []int
	var found []int64
	err = withConditions(query, w.conditions).Order("id DESC").Scan(w.c.Ctx, &found, &sizes)
	for i, size := range sizes {
		passed = append(passed, sizedEvent{found[i], size})
	}
	return passed, err
}

// fitting returns how many of the events' data one round may read. It is at least one, if there is one.
func (w *walk) fitting(events []sizedEvent) int {
	bytes := 0
	for i, e := range events {
		if len(w.query) > 0 && bytes >= roundBytes {
			return i
		}
		bytes += e.size
	}
	return len(events)
}

func (w *walk) applyQuery(passed []sizedEvent) (matches []int64, err error) {
	ids := make([]int64, len(passed))
	for i, e := range passed {
		ids[i] = e.id
	}
	if len(w.query) == 0 || len(ids) == 0 {
		return ids, nil
	}
	inList, list := w.c.Store.DB.InList(ids)
	events, err := loadSearchable(w.c, "id"+inList, list)
	for _, e := range events {
		w.workLeft -= rowWork + len(e.data) + len(e.domains)
		if e.id == w.named || w.query.Matches(e.document()) {
			matches = append(matches, e.id)
		}
	}
	slices.SortFunc(matches, newestFirst)
	return matches, err
}
