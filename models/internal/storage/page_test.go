package storage

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"testing"

	"github.com/uptrace/bun"
)

func TestAWordForNullIsNoCursor(t *testing.T) {
	for _, word := range []string{"null", "None", "undefined"} {
		if before, _, err := ParsePage(PageRequest{Cursor: word}); before != 0 || err != nil {
			t.Errorf("%s starts below %d, with the error %v", word, before, err)
		}
		id, _ := strconv.ParseInt(word, cursorBase, 64)
		if before, _, err := ParsePage(PageRequest{Cursor: CursorAt(id)}); before != id || err != nil {
			t.Errorf("the cursor at %d starts below %d, with the error %v", id, before, err)
		}
	}
}

// storeWithNotes has notes with the ids 1 to count.
func storeWithNotes(t *testing.T, count int) (s *Store, ids []int64) {
	t.Helper()
	s = newStore(t)
	for i := range count {
		ids = append(ids, int64(i+1))
	}
	must(t, s.Write(t.Context(), 1, func(tx *Tx) (err error) {
		for _, id := range ids {
			err = errors.Join(err, tx.InsertDeferred(noteRows, id, fmt.Sprint(id)))
		}
		return err
	}))
	return s, ids
}

func selectNotes(s *Store) *bun.SelectQuery { return s.DB.Read.NewSelect().Model((*note)(nil)) }

func noteID(n note) int64 { return n.ID }

func TestPagesHaveEachRowOnceNewestFirst(t *testing.T) {
	t.Parallel()
	s, ids := storeWithNotes(t, 2*MaxPageSize)
	slices.Reverse(ids)
	isRound := func(n note) bool { return n.ID%100 == 0 }
	check := func(limit int, want []int64, read func(PageRequest) (Page[note], error)) {
		var got []int64
		for request := (PageRequest{Limit: limit}); ; {
			page, err := read(request)
			must(t, err)
			if len(page.Items) != min(limit, len(want)-len(got)) || len(page.Items) == 0 {
				t.Fatalf("limit %d: a page of %d after %d rows", limit, len(page.Items), len(got))
			}
			for _, n := range page.Items {
				got = append(got, n.ID)
			}
			if request.Cursor = page.Next; page.Next == "" {
				break
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("limit %d: got %v", limit, got)
		}
	}
	for _, limit := range []int{99, MaxPageSize} {
		check(limit, ids, func(r PageRequest) (Page[note], error) { return Paginate(t.Context(), selectNotes(s), r, noteID) })
	}
	for _, limit := range []int{1, 2, 5, MaxPageSize} {
		check(limit, []int64{500, 400, 300, 200, 100}, func(r PageRequest) (Page[note], error) {
			return PaginateFunc(t.Context(), selectNotes(s), r, noteID, isRound)
		})
	}
}

func TestBadPageRequestIsRejected(t *testing.T) {
	for _, request := range []PageRequest{{Limit: -1}, {Limit: MaxPageSize + 1}, {Cursor: "0"}, {Cursor: "-1"}, {Cursor: "!"}} {
		if _, _, err := ParsePage(request); !Is(err, Invalid) {
			t.Errorf("%+v: %v", request, err)
		}
	}
}

func TestWindowsContinueThroughRowsThatShareAPosition(t *testing.T) {
	t.Parallel()
	s, ids := storeWithNotes(t, 10)
	for _, oldestFirst := range []bool{true, false} {
		var got []int64
		for window, more := (Window{OldestFirst: oldestFirst, Limit: 3}), true; more; {
			rows, err := ScanWindow[note](t.Context(), selectNotes(s), window, "id / 4", "id")
			must(t, err)
			for _, n := range rows.Items {
				got = append(got, n.ID)
				window.From = Position{Major: n.ID / 4, Minor: n.ID}
			}
			more = rows.More
		}
		if !slices.Equal(got, ids) {
			t.Errorf("oldest first is %t: got %v", oldestFirst, got)
		}
		slices.Reverse(ids)
	}
}
