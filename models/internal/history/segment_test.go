package history

import (
	"fmt"
	"slices"
	"testing"

	"github.com/sealpost/sealpost/internal/terms"
)

func TestASegmentFindsWhatItWasGiven(t *testing.T) {
	const first = 1 << 40
	s := segment{firstID: first}
	s.add(first, 7, terms.Document{Data: []byte(`["both","both","first"]`)})
	s.add(first+maxOffset, 8, terms.Document{Data: []byte(`["both"]`)})
	for _, c := range []struct {
		term    string
		account int64
		want    []int64
	}{
		{"both", anyAccount, []int64{first, first + maxOffset}},
		{"both", 8, []int64{first + maxOffset}},
		{"first", 8, nil},
		{"neither", anyAccount, nil},
	} {
		hash := terms.Hash(c.term)
		if got := lookUp(s.encode(int(bucketOf(hash))), first, hash, c.account); !slices.Equal(got, c.want) {
			t.Errorf("%s in account %d: %v", c.term, c.account, got)
		}
	}
}

func TestEntriesAreStoredData(t *testing.T) {
	s := segment{firstID: 100}
	s.add(105, 0x10203, terms.Document{Labels: []string{"a"}})
	if got := fmt.Sprintf("%x", s.encode(0x5b%128)); got != "d24ec4f102030005" {
		t.Errorf("the row is %s", got)
	}
}

func TestWhenASegmentIsFull(t *testing.T) {
	run := func(count int, idStep int64, size int) (events []sizedEvent) {
		for i := range int64(count) {
			events = append(events, sizedEvent{id: 1 + i*idStep, size: size})
		}
		return events
	}
	for name, c := range map[string]struct {
		events []sizedEvent
		want   int
	}{
		"too few":       {run(segmentEvents-1, 1, 100), 0},
		"enough":        {run(segmentEvents, 1, 100), segmentEvents},
		"large":         {run(9, 1, 1<<20), 2},
		"ids far apart": {run(9, maxOffset, 100), 2},
	} {
		if got := len(fullSegment(c.events)); got != c.want {
			t.Errorf("%s: it takes %d events", name, got)
		}
	}
}
