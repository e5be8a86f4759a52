// Package jsontext works on JSON as text: the filters and templates that people write by hand, and the white space in any.
package jsontext

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/sealpost/sealpost/internal/textenc"
)

// Compact checks a document and drops the white space between its tokens. The limit is on what is left.
func Compact(text string, limit int) (string, error) {
	text = textenc.Trim(text)
	if !utf8.ValidString(text) {
		return "", errors.New("the text is not valid UTF-8")
	}
	// Unlike Compact, Unmarshal says where the fault is.
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text), new(json.RawMessage))); ok {
		at := max(syntax.Offset-1, 0)
		line := 1 + strings.Count(text[:at], "\n")
		if found, _ := utf8.DecodeRuneInString(text[at:]); strings.ContainsRune("“”„", found) {
			return "", fmt.Errorf("this is not valid JSON: use straight quotes in place of the curly ones on line %d", line)
		}
		return "", fmt.Errorf("this is not valid JSON: %w, on line %d", syntax, line)
	}
	var compact bytes.Buffer
	if err := json.Compact(&compact, []byte(text)); err != nil {
		return "", err
	}
	if compact.Len() > limit {
		return "", fmt.Errorf("shorten it to %d KiB or less", limit>>10)
	}
	return compact.String(), nil
}

// Place is where in a document something stands, such as data.items[2]. The top is "".
type Place string

// Member returns the place of an object's member.
func (p Place) Member(name string) Place {
	const longest = 40
	name = fmt.Sprintf("%.*s", longest, name)
	if p == "" {
		return Place(name)
	}
	return p + "." + Place(name)
}

// Item returns the place of an array's item.
func (p Place) Item(index int) Place { return Place(fmt.Sprintf("%s[%d]", p, index)) }

// Errorf returns an error that starts by naming the place.
func (p Place) Errorf(format string, args ...any) error {
	err := fmt.Errorf(format, args...)
	if p == "" {
		return err
	}
	return fmt.Errorf("at %s, %w", p, err)
}
