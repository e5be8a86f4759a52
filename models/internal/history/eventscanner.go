package history

import (
	"cmp"
	"slices"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// anyAccount is the account id for a search across all accounts.
const anyAccount int64 = 0

// A scanner's budget is in bytes of event data. Other work is charged as the amount of data that takes about as long to
// search. Unlike a time limit, a budget makes a search stop at the same place on any machine.
const (
	// searchBudget takes about 100 ms. listBudget is for a list without a query, which must open faster.
	searchBudget = 16 << 20
	listBudget   = scanStep * rowCost
	// rowCost is charged for reading an event or a row of the index.
	rowCost = 1 << 10
	// Index bytes are only compared, which is much cheaper than parsing.
	indexCostDivisor = 8
	// searchTimeout stops a scan of data that is slower to search than its size suggests.
	searchTimeout = 400 * time.Millisecond
)

// The limits on one call of next: the number of events, the size of their data, and the number of index segments.
const (
	chunkEvents   = 256
	chunkBytes    = 1 << 20
	chunkSegments = 64
)

// eventScanner finds matching events, newest first, until its budget runs out. Its position then says exactly how far it
// has looked. It reads the events that are not indexed yet one by one, and takes older candidates from the index.
type eventScanner struct {
	c       storage.Conn
	account int64
	// query is empty to match every event. idMatch is the row id of the event whose public id was typed, or 0.
	query   terms.Query
	idMatch int64
	// conditions are tested on each event before its data is read.
	conditions []condition

	// The events with ids in [floor, position) have not been examined yet.
	floor, position int64
	indexedTo       int64
	budget          int
	// deadline is set by the first call of next, so that every scan makes progress. Only a scan with a query has one.
	deadline time.Time

	// candidates lists, newest first, every event with an id in [candidatesFrom, position) that may match.
	candidates     []int64
	candidatesFrom int64
}

// scanPage scans until it has a page of items, or must stop. load returns the items for some matching events. If the scan
// stops early, the cursor is the scanner's position after cursorPrefix.
func scanPage[T any](s *eventScanner, limit int, cursorPrefix string, idOf func(T) int64, load func(events []int64) ([]T, error)) (page storage.Page[T], err error) {
	for s.canContinue() && len(page.Items) <= limit { // one more than fits shows that there is a next page
		events, err := s.next()
		if err != nil {
			return page, err
		}
		if len(events) == 0 {
			continue
		}
		items, err := load(events)
		if err != nil {
			return page, err
		}
		page.Items = append(page.Items, items...)
	}
	if len(page.Items) > limit {
		page.Items = page.Items[:limit]
		page.Next = storage.CursorAt(idOf(page.Items[limit-1]))
	} else if s.position > s.floor {
		page.Next = cursorPrefix + storage.CursorAt(s.position)
		page.Reached, err = reachedAt(s.c, "events", s.position)
	}
	return page, err
}

func (s *eventScanner) canContinue() bool {
	late := !s.deadline.IsZero() && time.Now().After(s.deadline)
	return s.position > s.floor && s.budget > 0 && !late
}

// next examines one chunk of candidates, and returns the ids of those that match, newest first.
func (s *eventScanner) next() ([]int64, error) {
	if len(s.query) > 0 && s.deadline.IsZero() {
		s.deadline = time.Now().Add(searchTimeout)
	}
	if len(s.candidates) == 0 {
		if err := s.findCandidates(); err != nil {
			return nil, err
		}
	}
	chunk := s.candidates[:min(len(s.candidates), chunkEvents)]
	passed, err := s.applyConditions(chunk)
	if err != nil {
		return nil, err
	}
	if fit := s.withinSizeLimit(passed); fit < len(passed) {
		chunk = chunk[:slices.Index(chunk, passed[fit].id)]
		passed = passed[:fit]
	}
	s.budget -= len(chunk) * rowCost
	s.candidates = s.candidates[len(chunk):]
	s.position = s.candidatesFrom
	if len(s.candidates) > 0 {
		s.position = s.candidates[0] + 1
	}
	return s.applyQuery(passed)
}

func (s *eventScanner) findCandidates() error {
	if len(s.query) > 0 && s.position-1 <= s.indexedTo {
		return s.candidatesFromIndex()
	}
	s.candidatesFrom = max(s.floor, s.indexedTo+1)
	query := s.c.Bun.NewSelect().Table("events").Column("id").Where("id >= ? AND id < ?", s.candidatesFrom, s.position)
	if s.account != anyAccount {
		forceIndex(query, "account_id", s.account)
	}
	err := query.Order("id DESC").Limit(chunkEvents).Scan(s.c.Ctx, &s.candidates)
	if len(s.candidates) == chunkEvents {
		s.candidatesFrom = s.candidates[chunkEvents-1]
	}
	return err
}

func (s *eventScanner) candidatesFromIndex() error {
	// The first segment is the one that contains the position, and may extend beyond it.
	const segments = `SELECT last_id FROM search_index WHERE bucket = 0
		AND last_id <= coalesce((SELECT min(last_id) FROM search_index WHERE bucket = 0 AND last_id >= ?), ?) AND last_id >= ?
		ORDER BY last_id DESC LIMIT ?`
	lastIDs, err := storage.Column[int64](s.c, segments, s.position-1, s.position, s.floor, chunkSegments+1)
	if err != nil {
		return err
	}
	s.candidatesFrom = s.floor
	if len(lastIDs) > chunkSegments {
		s.candidatesFrom = lastIDs[chunkSegments] + 1
	}
	found := []int64{s.idMatch}
	for _, term := range s.query {
		if len(lastIDs) == 0 {
			break
		}
		ids, err := s.lookUpTerm(term, lastIDs[0])
		if err != nil {
			return err
		}
		found = append(found, ids...)
	}
	found = slices.DeleteFunc(found, func(id int64) bool { return id < s.candidatesFrom || id >= s.position })
	slices.SortFunc(found, newestFirst)
	s.candidates = slices.Compact(found)
	return nil
}

func newestFirst(a, b int64) int { return cmp.Compare(b, a) }

// lookUpTerm reads the segments from candidatesFrom up to the one that ends at lastID.
func (s *eventScanner) lookUpTerm(term string, lastID int64) (ids []int64, err error) {
	type row struct {
		firstID int64
		entries []byte
	}
	hash := terms.Hash(term)
	const query = "SELECT first_id, entries FROM search_index WHERE bucket = ? AND last_id BETWEEN ? AND ?"
	rows, err := storage.Collect(s.c, func(r *row) []any { return []any{&r.firstID, &r.entries} }, query, bucketOf(hash), s.candidatesFrom, lastID)
	for _, r := range rows {
		s.budget -= rowCost + len(r.entries)/indexCostDivisor
		ids = append(ids, lookUp(r.entries, r.firstID, hash, s.account)...)
	}
	return ids, err
}

// applyConditions returns those of the events that exist and meet the conditions, newest first.
func (s *eventScanner) applyConditions(ids []int64) (passed []sizedEvent, err error) {
	if len(ids) == 0 {
		return nil, nil
	}
	query := s.c.Bun.NewSelect().TableExpr("events AS event").Column("id").ColumnExpr(searchedSize).Where("id IN (?)", bun.List(ids))
	if s.account == anyAccount {
		query.Where("EXISTS (SELECT 1 FROM accounts WHERE accounts.id = event.account_id)") // a deleted account's events stay until they are purged
	} else {
		query.Where(accountUnindexed+" = ?", s.account)
	}
	var sizes []int
	var found []int64
	err = withConditions(query, s.conditions).Order("id DESC").Scan(s.c.Ctx, &found, &sizes)
	for i, size := range sizes {
		passed = append(passed, sizedEvent{found[i], size})
	}
	return passed, err
}

// withinSizeLimit returns how many of the events fit into chunkBytes, and at least one if there are any.
func (s *eventScanner) withinSizeLimit(events []sizedEvent) int {
	bytes := 0
	for i, e := range events {
		if len(s.query) > 0 && bytes >= chunkBytes {
			return i
		}
		bytes += e.size
	}
	return len(events)
}

func (s *eventScanner) applyQuery(passed []sizedEvent) (matches []int64, err error) {
	ids := mapSlice(passed, func(e sizedEvent) int64 { return e.id })
	if len(s.query) == 0 || len(ids) == 0 {
		return ids, nil
	}
	inList, list := s.c.Store.DB.InList(ids)
	events, err := loadSearchable(s.c, "id"+inList, list)
	for _, e := range events {
		s.budget -= rowCost + len(e.data) + len(e.domains)
		if e.id == s.idMatch || s.query.Matches(e.document()) {
			matches = append(matches, e.id)
		}
	}
	slices.SortFunc(matches, newestFirst)
	return matches, err
}
