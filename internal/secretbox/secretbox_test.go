package secretbox

import (
	"bytes"
	"errors"
	"testing"

	"github.com/sealpost/sealpost/internal/textenc/texttest"
)

func TestOpensOnlyWithItsKeyAndLabel(t *testing.T) {
	key, plain := NewKey(), []byte("a secret")
	sealed := key.Seal("row 1", plain)
	if got, err := key.Open("row 1", sealed); err != nil || !bytes.Equal(got, plain) || bytes.Contains(sealed, plain) {
		t.Fatalf("got %q, %v", got, err)
	}
	_, otherKey := NewKey().Open("row 1", sealed)
	_, otherLabel := key.Open("row 2", sealed)
	_, cut := key.Open("row 1", sealed[:5])
	for _, err := range []error{otherKey, otherLabel, cut} {
		if !errors.Is(err, ErrWrongKey) {
			t.Errorf("got %v, want ErrWrongKey", err)
		}
	}
}

func TestParseKey(t *testing.T) {
	key := NewKey()
	for name, saved := range texttest.Saved(" " + key.Encode() + "\n") {
		if got, err := ParseKey(saved); err != nil || got != key {
			t.Errorf("%s: %v", name, err)
		}
	}
	for _, text := range []string{"", "c2hvcnQ=", "not base64!", key.Encode()[:43] + "AAAA"} {
		if _, err := ParseKey(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}
