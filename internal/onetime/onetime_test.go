package onetime

import (
	"testing"
	"time"
)

// The secret of RFC 6238, appendix B, whose code at 1111111109 ends in 081804.
func TestMatch(t *testing.T) {
	const secret, at = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ", 1111111109
	for _, c := range []struct {
		typed string
		late  int64
		right bool
	}{
		{"081804", 0, true}, {" 081 804\r\n", 0, true}, {"０８１-８０４", 0, true}, {"081804", 30, true}, {"081804", -30, true},
		{"081804", 60, false}, {"081804", -60, false}, {"81804", 0, false}, {"", 0, false},
	} {
		if step, right := Match(secret, c.typed, time.Unix(at+c.late, 0)); right != c.right || right && step != at/30 {
			t.Errorf("%q, %d s late: step %d, %t", c.typed, c.late, step, right)
		}
	}
}
