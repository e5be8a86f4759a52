package history

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/sealpost/sealpost/internal/terms"
)

// The search index is a list of segments, each for a run of events. A segment has one entry for each
// term of each event, and spreads them over buckets by the term's hash. A bucket is one row. So a
// segment costs 128 inserts however many terms it has, and a search reads one row of it for each term.
//
// An entry is 8 bytes, big-endian: 4 of the hash, 2 of the account's id, and 2 for how far the event's
// id is above the segment's first. All of this is stored data. An entry only says where to look:
// hashes collide and events go, so a search always checks the event itself.
const (
	buckets   = 128
	entrySize = 8
	maxOffset = math.MaxUint16
)

// A segment is full at either size. Events that are in none yet must be read one by one, so these
// also bound what every search has to read, and how long a segment holds up the writer.
const (
	segmentEvents = 1024
	segmentBytes  = 2 << 20
)

func bucketOf(hash uint64) int64 { return int64(hash % buckets) }

func entryOf(hash uint64, account, offset int64) uint64 {
	return hash>>32<<32 | uint64(uint16(account))<<16 | uint64(offset)
}

// segment is being built.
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

// fullSegment returns the first of the events, if they fill a segment, and otherwise none.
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
