// Package jsontext validates and compacts JSON without decoding it, and says where in a document an error is.
package jsontext

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/textenc"
)

// Compact validates a document that a user wrote and removes its white space. The limit applies to the result.
func Compact(text string, limit int) (string, error) {
	text = textenc.Trim(text)
	if !utf8.ValidString(text) {
		return "", errors.New("the text is not valid UTF-8")
	}
	// Unlike json.Compact, json.Unmarshal reports the offset of a syntax error.
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text), new(json.RawMessage))); ok {
		at := max(syntax.Offset-1, 0)
		line := 1 + strings.Count(text[:at], "\n")
		if found, _ := utf8.DecodeRuneInString(text[at:]); strings.ContainsRune("“”„", found) {
			return "", fmt.Errorf("this is not valid JSON: use straight quotes in place of the curly ones on line %d", line)
		}
		return "", fmt.Errorf("this is not valid JSON: %w, on line %d", syntax, line)
	}
	compact := WithoutSpace([]byte(text))
	if len(compact) > limit {
		return "", fmt.Errorf("shorten it to %d KiB or less", limit>>10)
	}
	return string(compact), nil
}

// Plain returns a string's content, "" for null, and the raw JSON of anything else.
func Plain(value gjson.Result) string {
	if value.Type == gjson.String || value.Type == gjson.Null {
		return value.Str
	}
	return value.Raw
}

// OrNull returns nil for the zero value, so that it is encoded as null.
func OrNull[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}

// Place is a location in a document, such as data.items[2]. The root is "".
type Place string

func (p Place) Member(name string) Place {
	const longest = 40
	name = fmt.Sprintf("%.*s", longest, name)
	if p == "" {
		return Place(name)
	}
	return p + "." + Place(name)
}

func (p Place) Item(index int) Place { return Place(fmt.Sprintf("%s[%d]", p, index)) }

// Errorf returns an error that starts by naming the place.
func (p Place) Errorf(format string, args ...any) error {
	err := fmt.Errorf(format, args...)
	if p == "" {
		return err
	}
	return fmt.Errorf("at %s, %w", p, err)
}

// Marshal is json.Marshal without escaping <, > and &, so that users' text stays as they wrote it.
func Marshal[T any](value T) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSuffix(text.Bytes(), []byte("\n")), err
}

// Metadata returns a map as JSON for people to read, or "" if it is empty.
func Metadata(metadata map[string]string) string {
	if len(metadata) == 0 {
		return ""
	}
	text, _ := Marshal(metadata) // strings always encode
	return string(text)
}
