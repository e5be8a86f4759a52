package outbound

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/textenc"
)

const (
	// MaxExcerpt is the most of a response body that may be kept.
	MaxExcerpt = 16 << 10
	// Reading past the excerpt lets the caller redact a secret that straddles the cut.
	maxRead = MaxExcerpt + 4<<10
	// maxReceived is enough for maxRead in any character set.
	maxReceived = 4 * maxRead
	// The status decides the outcome, so a body that trickles gets only this long.
	maxBodyWait = 2 * time.Second
)

// readExcerpt returns the start of the body, unpacked and in UTF-8. abort must end the request.
func readExcerpt(answer *http.Response, abort func()) []byte {
	// After a 101 the body is the bare connection, which no context can interrupt.
	if answer.ContentLength == 0 || answer.StatusCode == http.StatusSwitchingProtocols {
		return nil
	}
	defer time.AfterFunc(maxBodyWait, abort).Stop()
	body, _ := io.ReadAll(io.LimitReader(answer.Body, maxReceived)) // what came before an error is worth keeping
	body = unpack(body, answer.Header.Get("Content-Encoding"))
	body = textenc.DecodeLabelled(body, answer.Header.Get("Content-Type"))
	return body[:min(len(body), maxRead)]
}

// unpack undoes a compression, which some servers apply unasked. What it cannot read stays as it is.
func unpack(body []byte, encoding string) []byte {
	var reader io.Reader
	var err error
	switch strings.ToLower(encoding) {
	case "gzip", "x-gzip":
		reader, err = gzip.NewReader(bytes.NewReader(body))
	case "deflate":
		reader, err = zlib.NewReader(bytes.NewReader(body))
	default:
		return body
	}
	if err != nil {
		return body
	}
	unpacked, _ := io.ReadAll(io.LimitReader(reader, maxReceived)) // the body may have been cut short
	return unpacked
}
