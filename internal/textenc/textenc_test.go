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
