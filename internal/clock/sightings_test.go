package clock

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestAKeyPersistsOnlyIfEveryReadHasIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s Sightings[string]
		read := func(keys []string, want ...string) {
			t.Helper()
			if got := s.Persisting(keys, time.Now(), 2*time.Second); !slices.Equal(got, want) {
				t.Errorf("of %q, %q persist; want %q", keys, got, want)
			}
			time.Sleep(time.Second)
		}
		read([]string{"a", "b"})
		read([]string{"a"})
		read([]string{"a", "b"}, "a")
		read([]string{"a", "b"}, "a")
		read([]string{"a", "b"}, "a", "b")
		s.Reset()
		read([]string{"a", "b"})
	})
}
