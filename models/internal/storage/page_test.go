package storage

import (
	"strconv"
	"testing"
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
