// Package textenc converts text in other encodings to UTF-8, and trims and shortens it.
package textenc

import (
	"bufio"
	"bytes"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

var utf8BOM = []byte("\xef\xbb\xbf")

// detect returns the UTF-16 or UTF-32 encoding that the first four bytes indicate, or nil for UTF-8. Without a byte-order
// mark it relies on the text starting in ASCII, as JSON, PEM and HTTP all do.
func detect(head []byte) encoding.Encoding {
	switch {
	case bytes.HasPrefix(head, []byte("\xff\xfe\x00\x00")):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case bytes.HasPrefix(head, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case bytes.HasPrefix(head, []byte("\xff\xfe")), len(head) >= 4 && head[0] != 0 && head[1] == 0 && head[3] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case bytes.HasPrefix(head, []byte("\xfe\xff")), len(head) >= 4 && head[0] == 0 && head[1] != 0 && head[2] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

// Decode returns text as UTF-8 without a byte-order mark. Invalid UTF-8 passes through unchanged, so that the caller can
// reject it instead of guessing a code page.
func Decode(text []byte) []byte {
	if enc := detect(text); enc != nil {
		if decoded, err := enc.NewDecoder().Bytes(text); err == nil {
			text = decoded
		}
	}
	return bytes.TrimPrefix(text, utf8BOM)
}

// NewReader is Decode for a stream.
func NewReader(r io.Reader) io.Reader {
	buffered := bufio.NewReader(r)
	head, _ := buffered.Peek(4) // a read error returns on the first Read
	if enc := detect(head); enc != nil {
		return transform.NewReader(buffered, enc.NewDecoder())
	}
	if bytes.HasPrefix(head, utf8BOM) {
		_, _ = buffered.Discard(len(utf8BOM))
	}
	return buffered
}
