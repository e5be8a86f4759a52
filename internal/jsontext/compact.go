package jsontext

import (
	"bytes"
	"encoding/json"
	"reflect"
	"unicode/utf8"

	"github.com/tidwall/gjson"
)

// Every event's data passes through these functions. encoding/json takes several times as long for the same work.

// maxNesting is encoding/json's depth limit. gjson has none, and would use a stack frame for each level.
const maxNesting = 10_000

// IsObject reports whether text is one valid JSON object in UTF-8.
func IsObject(text []byte) bool {
	valid := gjson.ValidBytes
	if bytes.Count(text, []byte("{"))+bytes.Count(text, []byte("[")) > maxNesting {
		valid = json.Valid
	}
	return bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) && valid(text) && utf8.Valid(text)
}

// WithoutSpace drops the white space between the tokens of valid JSON. If there is none it returns its argument.
func WithoutSpace(text []byte) []byte {
	var compact []byte
	copied := 0
	for i := 0; i < len(text); i++ {
		if text[i] == '"' {
			i = EndOfString(text, i)
		} else if text[i] <= ' ' {
			if compact == nil {
				compact = make([]byte, 0, len(text))
			}
			compact = append(compact, text[copied:i]...)
			copied = i + 1
		}
	}
	if compact == nil {
		return text
	}
	return append(compact, text[copied:]...)
}

// EndOfString returns the index of the closing quote of the string that opens at start, or len(text) if there is none.
func EndOfString(text []byte, start int) int {
	for end := start; ; {
		next := bytes.IndexByte(text[end+1:], '"')
		if next < 0 {
			return len(text)
		}
		end += 1 + next
		backslashes := end - len(bytes.TrimRight(text[:end], `\`))
		if backslashes%2 == 0 {
			return end
		}
	}
}

// Equal reports whether two texts are the same JSON value, whatever the order of members and the spelling of strings and
// numbers. A client that parses JSON and writes it again may change those.
func Equal(a, b []byte) bool {
	return gjson.ValidBytes(a) && gjson.ValidBytes(b) && reflect.DeepEqual(gjson.ParseBytes(a).Value(), gjson.ParseBytes(b).Value())
}
