package clock

import "time"

// Sightings times, on the monotonic clock, for how long each key has been in every result of a repeated read.
// The zero value is ready for use. It is not safe for concurrent use.
type Sightings[K comparable] struct{ first map[K]time.Time }

// Persisting takes the result of a read. It returns the keys that have been in every result since at least this long before at.
func (s *Sightings[K]) Persisting(keys []K, at time.Time, atLeast time.Duration) (persisting []K) {
	earlier := s.first
	s.first = make(map[K]time.Time, len(keys))
	for _, key := range keys {
		first, seen := earlier[key]
		if !seen {
			first = time.Now()
		}
		s.first[key] = first
		if at.Sub(first) >= atLeast {
			persisting = append(persisting, key)
		}
	}
	return persisting
}

// Reset forgets all keys.
func (s *Sightings[K]) Reset() { s.first = nil }
