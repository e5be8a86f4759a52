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
	// Reading past MaxExcerpt lets the caller redact a secret that spans the truncation point.
	maxRead = MaxExcerpt + 4<<10
	// maxReceived is enough for maxRead in any character set.
	maxReceived = 4 * maxRead
	// The status decides the outcome, so a slow body is read only for this long.
	maxBodyWait = 2 * time.Second
)

// readExcerpt returns the start of the body, decompressed and in UTF-8. abort must cancel the request.
func readExcerpt(response *http.Response, abort func()) []byte {
	// After a 101 the body is the bare connection, which no context can interrupt.
	if response.ContentLength == 0 || response.StatusCode == http.StatusSwitchingProtocols {
		return nil
	}
	defer time.AfterFunc(maxBodyWait, abort).Stop()
	body, _ := io.ReadAll(io.LimitReader(response.Body, maxReceived)) // what came before an error is worth keeping
	body = decompress(body, response.Header.Get("Content-Encoding"))
	body = textenc.DecodeLabelled(body, response.Header.Get("Content-Type"))
	return body[:min(len(body), maxRead)]
}

// decompress decodes a compressed body, which some servers send unrequested. It returns an unreadable one unchanged.
func decompress(body []byte, encoding string) []byte {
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
	decompressed, _ := io.ReadAll(io.LimitReader(reader, maxReceived)) // the body may have been cut short
	return decompressed
}
