// Package capture reads HTTP requests that someone saved to a file.
package capture

import (
	"bytes"
	"encoding/json"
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
	blankLine   = regexp.MustCompile(`\r?\n[ \t]*\r?\n|\r\r`)
	requestLine = regexp.MustCompile(`(?m)^[ \t]*[A-Z]+ \S+ HTTP/[0-9.]+[ \t]*\r?$`)
	// bareRequestLine may lack the HTTP version, as in browsers and the console.
	bareRequestLine = regexp.MustCompile(`^[A-Z]+ \S+( HTTP/[0-9.]+)?$`)
	// listenLine is what "sealpost listen" prints above each request.
	listenLine = regexp.MustCompile(`(?m)^--- .*\n`)
	// curl -v prefixes the lines that it sent with >, and its notes and the response with *, <, { or }.
	curlSent  = regexp.MustCompile(`(?m)^(\d\d:\d\d:[\d.]+ )?> ?`)
	curlOther = regexp.MustCompile(`(?m)^(\d\d:\d\d:[\d.]+ )?([*<]( .*)?|[{}] \[\d+ bytes data\])\r?(\n|$)`)
	codeFence = regexp.MustCompile("(?m)^```.*\n?")
)

// ParseAll reads a file with one request, or the output of "sealpost listen" with any number.
func ParseAll(file []byte) ([]formats.Captured, error) {
	text := string(textenc.Decode(file))
	entries := listenLine.Split(text, -1)
	if len(entries) == 1 {
		request, err := parse(text)
		return []formats.Captured{request}, err
	}
	var requests []formats.Captured
	for i, entry := range entries {
		if i == 0 && !requestLine.MatchString(entry) {
			continue // the banner that listen prints at start
		}
		request, err := parse(entry)
		if err != nil {
			return nil, fmt.Errorf("request %d: %w", len(requests)+1, err)
		}
		// listen prints a blank line after the body. Anything after that was copied from the terminal.
		if length, known := contentLength(request); known {
			request.Body = request.Body[:length]
		} else {
			request.Body = bytes.TrimRight(request.Body, "\r\n")
		}
		requests = append(requests, request)
	}
	return requests, nil
}

// parse reads one request: an optional request line, headers, a blank line and the body. It drops trailing text that
// Content-Length shows not to be part of the body.
func parse(text string) (formats.Captured, error) {
	text = codeFence.ReplaceAllString(text, "")
	if curlSent.MatchString(text) {
		text = curlSent.ReplaceAllString(curlOther.ReplaceAllString(text, ""), "")
	}
	if start := requestLine.FindStringIndex(text); start != nil {
		text = text[start[0]:] // skip a prompt, log lines or a note
	}
	parts := blankLine.Split(strings.TrimLeft(text, " \t\r\n"), 2)
	if len(parts) < 2 || strings.HasPrefix(parts[0], "{") {
		return formats.Captured{}, errors.New("expected headers, a blank line and the body; for a file with only the body, give the headers with --header")
	}
	lines := strings.FieldsFunc(parts[0], func(r rune) bool { return r == '\r' || r == '\n' })
	if bareRequestLine.MatchString(strings.TrimSpace(lines[0])) {
		lines = lines[1:]
	}
	header, err := Headers(joinPairs(lines))
	if err != nil {
		return formats.Captured{}, err
	}
	request := formats.Captured{Header: header, Body: []byte(parts[1])}
	if strings.EqualFold(header.Get("Transfer-Encoding"), "chunked") {
		if joined, err := io.ReadAll(httputil.NewChunkedReader(bytes.NewReader(request.Body))); err == nil {
			request.Body = joined
		}
	}
	if length, known := contentLength(request); known {
		body, rest := request.Body[:length], request.Body[length:]
		if len(bytes.TrimSpace(rest)) == 0 || json.Valid(body) { // the rest is a response, a prompt or the like
			request.Body = body
		}
	}
	if len(bytes.TrimSpace(request.Body)) == 0 {
		return request, errors.New("the body is missing; add it after the blank line that ends the headers")
	}
	return request, nil
}

// contentLength returns the header's value, if the body is at least that long.
func contentLength(request formats.Captured) (int, bool) {
	length, err := strconv.Atoi(request.Header.Get("Content-Length"))
	return length, err == nil && length >= 0 && length <= len(request.Body)
}

// joinPairs handles headers copied from browser developer tools, which put a name on one line and its value on the next.
func joinPairs(lines []string) []string {
	if len(lines)%2 != 0 {
		return lines
	}
	var joined []string
	for i := 0; i < len(lines); i += 2 {
		name := strings.TrimSuffix(strings.TrimSpace(lines[i]), ":")
		if !httpguts.ValidHeaderFieldName(strings.TrimPrefix(name, ":")) {
			return lines
		}
		joined = append(joined, name+":"+lines[i+1])
	}
	return joined
}

// Headers parses lines of the form "Name: value". It skips HTTP/2 pseudo-headers such as ":method: POST".
func Headers(lines []string) (http.Header, error) {
	header := http.Header{}
	for i, line := range lines {
		line = strings.TrimSpace(line)
		if strings.HasPrefix(line, ":") {
			continue
		}
		end := strings.IndexAny(line, ":\t") // headers copied from a table are separated by tabs
		if end < 0 || !httpguts.ValidHeaderFieldName(strings.TrimSpace(line[:end])) {
			return nil, fmt.Errorf("header %d is not of the form Name: value", i+1)
		}
		header.Add(strings.TrimSpace(line[:end]), strings.TrimSpace(line[end+1:]))
	}
	return header, nil
}
