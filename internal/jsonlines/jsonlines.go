// Package jsonlines reads JSON objects from a file: JSON Lines, or objects laid out over many lines.
package jsonlines

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"
	"unicode/utf8"

	"github.com/sealpost/sealpost/internal/textenc"
)

// maxRecord leaves room for the indentation of an object that is within the server's limit once compacted.
const maxRecord = 8 << 20

type Record struct {
	Line int    // where it starts
	JSON []byte // compact
}

// Read yields the records. An error names its line, and reading goes on after it where it can. Blank lines, any
// line ending, a byte-order mark and UTF-16 make no difference.
func Read(r io.Reader) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		lines := bufio.NewScanner(textenc.NewReader(r))
		lines.Buffer(nil, maxRecord)
		lines.Split(splitLines)
		var text []byte
		start, line, open := 0, 0, 0
		for lines.Scan() {
			line++
			// Concatenated files keep their byte-order marks, and some Windows tools end a file with Ctrl-Z.
			trimmed := bytes.Trim(lines.Bytes(), " \t\ufeff\x1a")
			if len(text) == 0 {
				start = line
			}
			// An unclosed JSON Lines record must not consume the rest of the file.
			last, _ := utf8.DecodeLastRune(bytes.TrimSpace(text))
			previousUnclosed := len(text) > 0 && bytes.HasPrefix(lines.Bytes(), []byte("{")) && !strings.ContainsRune(":[,", last)
			if previousUnclosed {
				if !yield(Record{Line: start}, errUnclosed(start)) {
					return
				}
				text, open, start = text[:0], 0, line
			}
			if len(text) > 0 {
				text = append(text, '\n') // so that an error can be traced to its line
			}
			text = append(text, trimmed...)
			open += nesting(trimmed)
			if len(text) == 0 || open > 0 && len(text) < maxRecord {
				continue
			}
			record, err := parse(text, start)
			if record.Line = start; !yield(record, err) {
				return
			}
			text, open = text[:0], 0
		}
		if err := lines.Err(); errors.Is(err, bufio.ErrTooLong) {
			yield(Record{}, fmt.Errorf("line %d: the record is too large; an event is at most 1 MiB", line+1))
		} else if err != nil {
			yield(Record{}, fmt.Errorf("line %d: %w", line+1, err))
		} else if len(text) > 0 {
			record, err := parse(text, start)
			record.Line = start
			yield(record, err)
		}
	}
}

func errUnclosed(line int) error {
	return fmt.Errorf("line %d: not valid JSON: the record that starts here is never closed", line)
}

// parse reads the text of a record that starts on the given line.
func parse(text []byte, start int) (Record, error) {
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) {
			return Record{}, fmt.Errorf("line %d: the text is not UTF-8 or UTF-16; save the file as UTF-8", start+i)
		}
	}
	var compact bytes.Buffer
	if err := json.Compact(&compact, text); err != nil {
		return Record{}, locateSyntaxError(text, start)
	}
	if text[0] != '{' {
		return Record{}, fmt.Errorf("line %d: each record must be a JSON object, one per line; jq -c '.[]' turns an array into that", start)
	}
	return Record{JSON: compact.Bytes()}, nil
}

// locateSyntaxError returns an error with the line of the syntax error, which json.Compact does not report.
func locateSyntaxError(text []byte, start int) error {
	// With a line break appended, only a truncated record fails at the very end.
	text = append(bytes.TrimSpace(text), '\n')
	err := json.Unmarshal(text, new(json.RawMessage))
	syntax, ok := errors.AsType[*json.SyntaxError](err)
	if !ok || strings.Contains(syntax.Error(), "unexpected end") {
		return errUnclosed(start)
	}
	line := start + bytes.Count(text[:syntax.Offset-1], []byte("\n"))
	switch culprit, _ := utf8.DecodeRune(text[syntax.Offset-1:]); {
	case culprit == 0:
		return fmt.Errorf("line %d: not valid JSON: it has a NUL, as when UTF-16 is appended to UTF-8; save the file as UTF-8", line)
	case culprit >= utf8.RuneSelf: // json's error would show only its first byte
		return fmt.Errorf("line %d: not valid JSON: unexpected %#U; use plain quotes and spaces", line, culprit)
	}
	return fmt.Errorf("line %d: not valid JSON: %w", line, err)
}

// nesting returns how many more brackets a line opens than it closes. No JSON string spans lines.
func nesting(line []byte) (open int) {
	inString := false
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case c == '"':
			inString = !inString
		case inString && c == '\\':
			i++
		case !inString && (c == '{' || c == '['):
			open++
		case !inString && (c == '}' || c == ']'):
			open--
		}
	}
	if inString {
		return -maxRecord // ends the record here, so that it fails
	}
	return open
}

func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	switch i := bytes.IndexAny(data, "\r\n"); {
	case i < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case i < 0, data[i] == '\r' && i == len(data)-1 && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[i:], []byte("\r\n")):
		return i + 2, data[:i], nil
	default:
		return i + 1, data[:i], nil
	}
}
