package history

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/sealpost/sealpost/internal/terms"
)

// The search index is a list of segments, each for a range of event ids. A segment has one entry for each term of each
// event, and spreads them over buckets by the term's hash. Each bucket is one row. So a segment costs 128 inserts however
// many terms it has, and a search reads one of its rows per term.
//
// An entry is 8 bytes, big-endian: 4 of the hash, 2 of the account's id, and 2 for the event's offset from the segment's
// first id. This layout is stored data. An entry is only a hint: hashes collide and events are deleted, so a search always
// checks the event itself.
const (
	buckets   = 128
	entrySize = 8
	maxOffset = math.MaxUint16
)

// A segment is full at either limit. Events that are not indexed yet must be read one by one, so the limits also bound what
// every search has to read, and how long saving a segment blocks the writer.
const (
	segmentEvents = 1024
	segmentBytes  = 2 << 20
)

func bucketOf(hash uint64) int64 { return int64(hash % buckets) }

func entryOf(hash uint64, account, offset int64) uint64 {
	return hash>>32<<32 | uint64(uint16(account))<<16 | uint64(offset)
}

// segment is an index segment in memory, before it is saved.
type segment struct {
	firstID, lastID int64
	entries         [buckets][]uint64
	// erased are the events that had no data left when they were added.
	erased []int64
}

func (s *segment) add(id, account int64, document terms.Document) {
	for term := range document.Terms() {
		hash := terms.Hash(term)
		bucket := bucketOf(hash)
		s.entries[bucket] = append(s.entries[bucket], entryOf(hash, account, id-s.firstID))
	}
}

// encode returns the content of one bucket's row.
func (s *segment) encode(bucket int) []byte {
	slices.Sort(s.entries[bucket])
	entries := slices.Compact(s.entries[bucket])
	row := make([]byte, 0, entrySize*len(entries))
	for _, entry := range entries {
		row = binary.BigEndian.AppendUint64(row, entry)
	}
	return row
}

// lookUp returns the ids of the events that may have the term, in the account or in anyAccount.
func lookUp(row []byte, firstID int64, hash uint64, account int64) (ids []int64) {
	want := entryOf(hash, account, 0)
	ignoredBits := 16 // the offset
	if account == anyAccount {
		ignoredBits = 32
	}
	for ; len(row) >= entrySize; row = row[entrySize:] {
		if entry := binary.BigEndian.Uint64(row); entry>>ignoredBits == want>>ignoredBits {
			ids = append(ids, firstID+int64(entry&maxOffset))
		}
	}
	return ids
}

// fullSegment returns the leading events that fill a segment, or nil if there are too few.
func fullSegment(events []sizedEvent) []sizedEvent {
	bytes := 0
	for i, e := range events {
		if e.id-events[0].id > maxOffset {
			return events[:i]
		}
		bytes += e.size
		if i+1 == segmentEvents || bytes >= segmentBytes {
			return events[:i+1]
		}
	}
	return nil
}
