package textenc

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/sealpost/sealpost/internal/textenc/texttest"
)

func TestEveryFormReadsTheSame(t *testing.T) {
	const text = `{"name":"Zoë 🎉"}`
	for name, saved := range texttest.Saved(text) {
		streamed, err := io.ReadAll(NewReader(iotest.OneByteReader(strings.NewReader(saved))))
		if got := string(Decode([]byte(saved))); got != text || string(streamed) != text || err != nil {
			t.Errorf("%s: Decode gives %q, NewReader %q, %v", name, got, streamed, err)
		}
	}
}

func TestCodePageIsNotGuessed(t *testing.T) {
	if got := string(Decode([]byte("Zo\xeb"))); got != "Zo\xeb" {
		t.Errorf("got %q, want the bytes unchanged", got)
	}
}

func TestShorten(t *testing.T) {
	for _, c := range []struct {
		shortener  Shortener
		text, want string
	}{
		{Shortener{Limit: 3, Head: 2}, "", ""},
		{Shortener{Limit: 3, Head: 2}, "äöü", "äöü"},
		{Shortener{Limit: 3, Head: 2}, "äöüß", "äö…"},
		{Shortener{Limit: 3, Head: 3}, "äöüß", "äöü…"},
		{Shortener{Limit: 4, Head: 2, Tail: 1}, "abcdé", "ab…é"},
		{Shortener{Limit: 5, Head: 1, Tail: 1, Marker: "[…]"}, "abcdef", "a[…]f"},
	} {
		if got := c.shortener.Shorten(c.text); got != c.want {
			t.Errorf("%+v shortens %q to %q, want %q", c.shortener, c.text, got, c.want)
		}
	}
}
