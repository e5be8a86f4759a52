package scope

import (
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// ID is a platform's identifier for a certificate, an order or a user. JSON may spell it as an
// integer or a string; 123 and "123" are the same ID, and it is written back as the integer.
type ID string

// ParseID trims and checks an identifier.
func ParseID(text string) (ID, error) {
	text = strings.TrimSpace(text)
	if len(text) > 128 || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return "", errors.New("an id is at most 128 characters, without control characters")
	}
	return ID(text), nil
}

// Int returns the identifier as an integer, or 0 when it is not a positive one.
func (id ID) Int() int64 {
	n, err := strconv.ParseInt(string(id), 10, 64)
	if err != nil || n < 0 || strconv.FormatInt(n, 10) != string(id) {
		return 0
	}
	return n
}

// MarshalJSON writes an integer where it can.
func (id ID) MarshalJSON() ([]byte, error) {
	if id.Int() > 0 {
		return []byte(id), nil
	}
	return json.Marshal(string(id))
}

// UnmarshalJSON accepts a string, a whole number that is not negative, or null.
func (id *ID) UnmarshalJSON(raw []byte) (err error) {
	var text string
	if json.Unmarshal(raw, &text) != nil {
		if text = string(raw); strings.Trim(text, "0123456789") != "" {
			return errors.New("an id is a string or a whole number")
		}
	}
	*id, err = ParseID(text)
	return err
}
