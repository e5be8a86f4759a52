// Package texttest encodes text in the ways that editors and Windows save it, for tests.
package texttest

import (
	"encoding/binary"
	"strings"
	"unicode/utf16"
)

// Saved returns the text in each form, by name. All should read the same as "clean".
func Saved(text string) map[string]string {
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	return map[string]string{
		"clean":            text,
		"CRLF":             crlf,
		"byte-order mark":  "\ufeff" + text,
		"UTF-16LE":         wide(binary.LittleEndian, "\ufeff"+crlf),
		"UTF-16BE":         wide(binary.BigEndian, "\ufeff"+text),
		"UTF-16LE no mark": wide(binary.LittleEndian, text),
	}
}

func wide(order binary.AppendByteOrder, text string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}
