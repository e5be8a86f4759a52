// Package capture reads an HTTP request that someone saved to a file.
package capture

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/textenc"
)

var (
	blankLine = regexp.MustCompile(`\r?\n[ \t]*\r?\n|\r\r`)
	// It also takes the line that "sealpost listen" prints above a request.
	requestLine = regexp.MustCompile(`^[A-Z]+ \S+( HTTP/[0-9.]+)?$|^--- `)
)

// Parse reads an optional request line, headers, a blank line and the body. Where Content-Length
// shows that trailing white space came from the file and not from the wire, it is dropped.
func Parse(file []byte) (formats.Captured, error) {
	parts := blankLine.Split(string(bytes.TrimLeft(textenc.Decode(file), " \t\r\n")), 2)
	if len(parts) < 2 || strings.HasPrefix(parts[0], "{") {
		return formats.Captured{}, errors.New("expected headers, a blank line and the body; for a file with only the body, give the headers with --header")
	}
	lines := strings.FieldsFunc(parts[0], func(r rune) bool { return r == '\r' || r == '\n' })
	for len(lines) > 0 && requestLine.MatchString(strings.TrimSpace(lines[0])) {
		lines = lines[1:]
	}
	header, err := Headers(lines)
	if err != nil {
		return formats.Captured{}, err
	}
	body := []byte(parts[1])
	if strings.EqualFold(header.Get("Transfer-Encoding"), "chunked") {
		if joined, err := io.ReadAll(httputil.NewChunkedReader(bytes.NewReader(body))); err == nil {
			body = joined
		}
	}
	if length, err := strconv.Atoi(header.Get("Content-Length")); err == nil && length >= 0 && length < len(body) && len(bytes.TrimSpace(body[length:])) == 0 {
		body = body[:length]
	}
	return formats.Captured{Header: header, Body: body}, nil
}

// Headers reads lines of the form "Name: value".
func Headers(lines []string) (http.Header, error) {
	header := http.Header{}
	for i, line := range lines {
		name, value, ok := strings.Cut(line, ":")
		if name = strings.TrimSpace(name); !ok || !httpguts.ValidHeaderFieldName(name) {
			return nil, fmt.Errorf("header %d is not of the form Name: value", i+1)
		}
		header.Add(name, strings.TrimSpace(value))
	}
	return header, nil
}
