// Package traceparent reads the traceparent header of W3C Trace Context.
//
// OpenTelemetry's propagator is not used, because it rejects a header with a flag that it does not know, and because the
// store needs the trace id without the SDK.
package traceparent

import (
	"encoding/hex"
	"net/http"
	"strconv"
	"strings"
)

// Value is a valid traceparent of version 00, such as 00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01. It is
// empty if there is no trace.
type Value string

// The positions of the fields, each of which follows a dash.
const (
	traceAt = 3
	spanAt  = 36
	flagsAt = 53
	length  = 55
)

// knownFlags are "sampled" and "random". The others must be cleared.
const knownFlags = 0x03

// Parse returns "" for invalid text. Of a later version it keeps the fields that version 00 has.
func Parse(text string) Value {
	text = strings.TrimSpace(text)
	if len(text) < length || text[traceAt-1] != '-' || text[spanAt-1] != '-' || text[flagsAt-1] != '-' {
		return ""
	}
	version, flags, rest := text[:traceAt-1], text[flagsAt:length], text[length:]
	if !isHex(version) || version == "ff" || rest != "" && (version == "00" || rest[0] != '-') {
		return ""
	}
	if !isID(text[traceAt:spanAt-1]) || !isID(text[spanAt:flagsAt-1]) || !isHex(flags) {
		return ""
	}
	bits, _ := strconv.ParseUint(flags, 16, 8)
	return Value("00-" + text[traceAt:flagsAt] + "0" + strconv.FormatUint(bits&knownFlags, 16))
}

func isHex(text string) bool { return strings.Trim(text, "0123456789abcdef") == "" }

func isID(text string) bool { return isHex(text) && strings.Trim(text, "0") != "" }

// FromHeader returns a request's traceparent. Several of them are invalid.
func FromHeader(header http.Header) Value {
	if values := header["Traceparent"]; len(values) == 1 {
		return Parse(values[0])
	}
	return ""
}

// New encodes a span's ids and flags.
func New(traceID [16]byte, spanID [8]byte, flags byte) Value {
	return Parse("00-" + hex.EncodeToString(traceID[:]) + "-" + hex.EncodeToString(spanID[:]) + "-" + hex.EncodeToString([]byte{flags}))
}

// Decode is the reverse of New. Without a trace it returns zeros.
func (v Value) Decode() (traceID [16]byte, spanID [8]byte, flags byte) {
	raw, err := hex.DecodeString(strings.ReplaceAll(string(v), "-", ""))
	if err != nil || len(raw) != 1+len(traceID)+len(spanID)+1 {
		return traceID, spanID, 0
	}
	return [16]byte(raw[1:]), [8]byte(raw[1+len(traceID):]), raw[len(raw)-1]
}

// TraceID returns the trace's 32 hex digits, or "".
func (v Value) TraceID() string {
	if len(v) != length {
		return ""
	}
	return string(v[traceAt : spanAt-1])
}
