package traceparent_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/traceparent"
)

const (
	traceID = "4bf92f3577b34da6a3ce929d0e0e4736"
	spanID  = "00f067aa0ba902b7"
	ids     = "-" + traceID + "-" + spanID + "-"
	sampled = "00" + ids + "01"
)

func TestParse(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]traceparent.Value{
		sampled:                  sampled,
		" " + sampled + "\t":     sampled,
		"00" + ids + "00":        "00" + ids + "00",
		"00" + ids + "ff":        "00" + ids + "03",
		"cc" + ids + "01":        sampled,
		"cc" + ids + "01-future": sampled,
	} {
		got := traceparent.Parse(text)
		if got != want || got.TraceID() != traceID || traceparent.New(got.Decode()) != want {
			t.Errorf("%q gives %q, want %q", text, got, want)
		}
	}
	for _, text := range []string{
		"", traceID, sampled[:54], sampled + "-more", sampled + "," + sampled, strings.ToUpper(sampled),
		"ff" + ids + "01", "0x" + ids + "01", "cc" + ids + "01x", "00" + ids + "+1",
		strings.ReplaceAll(sampled, "-", "_"),
		strings.Replace(sampled, "77", "7\x00", 1),
		strings.Replace(sampled, traceID, strings.Repeat("0", 32), 1),
		strings.Replace(sampled, spanID, strings.Repeat("0", 16), 1),
	} {
		if got := traceparent.Parse(text); got != "" {
			t.Errorf("%q gives %q, but is invalid", text, got)
		}
	}
}

func TestSeveralHeadersAreInvalid(t *testing.T) {
	t.Parallel()
	if got := traceparent.FromHeader(http.Header{"Traceparent": {sampled, sampled}}); got != "" {
		t.Errorf("got %q", got)
	}
}
