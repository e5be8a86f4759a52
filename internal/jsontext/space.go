package jsontext

import (
	"bytes"
	"encoding/json"
)

// WithoutSpace drops the white space between the tokens of valid JSON. If there is none it returns its
// argument, which takes a small part of the time that parsing would.
func WithoutSpace(text []byte) []byte {
	var compact bytes.Buffer
	if !spaced(text) || json.Compact(&compact, text) != nil {
		return text
	}
	return compact.Bytes()
}

func spaced(text []byte) bool {
	for i := 0; i < len(text); i++ {
		if text[i] <= ' ' {
			return true
		}
		if text[i] == '"' {
			i = EndOfString(text, i)
		}
	}
	return false
}

// EndOfString returns the place of the quote that ends the string which starts at the given one, or
// the text's length if there is none.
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
