package httpx

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"reflect"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models"
)

const (
	// maxDepth is how deeply the value of a member may nest.
	maxDepth = 64
	// maxBulkDepth is just under the limit of encoding/json.
	maxBulkDepth = 9000
	tooDeep      = "the JSON nesting is too deep: the limit is %d levels"
	// These limit how much of a member's name an error message quotes.
	maxQuotedName = 40
	maxMessage    = 80
)

// Decode reads a JSON object into a struct, and rejects unknown members. An empty body counts as {}. Errors name the field
// but never quote its value, which might be a secret.
func Decode[T any](body []byte, into *T) error { return decode(body, into, true, maxDepth) }

// DecodeBulk is Decode for an object whose items are raw JSON. It leaves their depth to DecodeItem, so that one that is
// too deep does not fail the others.
func DecodeBulk[T any](body []byte, into *T) error { return decode(body, into, true, maxBulkDepth) }

// DecodeItem is Decode for an object within a request or a row. name says what it is.
func DecodeItem[T any](name string, item []byte, into *T) error {
	if !utf8.Valid(item) || !jsontext.IsObject(item) {
		return models.Errorf(models.Invalid, "%s must be a JSON object", name)
	}
	return Decode(item, into)
}

// DecodeWhole is Decode for a route that replaces an object. It rejects an empty body, which a script sends when its file
// or variable is missing, and which would reset the object to its defaults.
func DecodeWhole[T any](body []byte, into *T) error {
	if len(bytes.TrimSpace(textenc.Decode(body))) == 0 {
		return models.Errorf(models.Malformed, "the request body is empty; send the whole object as JSON")
	}
	return Decode(body, into)
}

// RefuseMembers is DecodeOptions for a route that takes no fields.
func RefuseMembers(body []byte) error { return DecodeOptions(body, nil, &struct{}{}) }

// DecodeOptions is Decode for a route whose body is optional. It accepts what clients send for "no body", such as null. It
// rejects an option that is sent in the query or as a form, because ignoring read_only would grant more access than was
// asked for.
func DecodeOptions[T any](body []byte, query url.Values, into *T) error {
	text := bytes.TrimSpace(textenc.Decode(body))
	isObject := bytes.HasPrefix(text, []byte("{"))
	for field := range reflect.TypeFor[T]().Fields() {
		name := jsonName(field)
		if query.Has(name) || !isObject && bytes.Contains(bytes.ToLower(text), []byte(name)) {
			return models.Errorf(models.Malformed, "send %s as a member of a JSON object in the request body", name)
		}
	}
	if !isObject {
		return nil
	}
	return Decode(body, into)
}

func jsonName(field reflect.StructField) string {
	name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
	return name
}

// DecodeKnown is Decode for clients written against another server: it ignores unknown members.
func DecodeKnown[T any](body []byte, into *T) error { return decode(body, into, false, maxDepth) }

func decode[T any](body []byte, into *T, strict bool, depthLimit int) error {
	body = bytes.TrimSpace(textenc.Decode(body))
	switch {
	case len(body) == 0:
		return nil
	case !utf8.Valid(body):
		return models.Errorf(models.Malformed, "the request body is not valid UTF-8")
	case body[0] != '{':
		return models.Errorf(models.Malformed, "the request body must be a JSON object")
	case depth(body) > depthLimit+1:
		return models.Errorf(models.Invalid, tooDeep, maxDepth)
	}
	rest, err := unmarshal(body, into, strict)
	syntax, broken := errors.AsType[*json.SyntaxError](err)
	switch {
	case broken:
		return models.Errorf(models.Malformed, "the request body is not valid JSON: %s, at %s", syntax, position(body, syntax.Offset))
	case errors.Is(err, io.ErrUnexpectedEOF):
		return models.Errorf(models.Malformed, "the request body is not valid JSON: it ends too soon")
	case rest > 0:
		return models.Errorf(models.Malformed, "the request body is not valid JSON: there is more after the object")
	case err == nil:
		return checkNulls(body, into)
	}
	// The first pass failed. Normalize the times and decode again.
	if body, err = normalizeTimes[T](body); err != nil {
		return err
	}
	if _, err := unmarshal(body, into, strict); err != nil {
		return findBadMember[T](body, strict)
	}
	return checkNulls(body, into)
}

func position(body []byte, offset int64) string {
	if bytes.Contains(body, []byte("\n")) {
		return fmt.Sprintf("byte %d, on line %d", offset, 1+bytes.Count(body[:max(offset-1, 0)], []byte("\n")))
	}
	return fmt.Sprintf("byte %d", offset)
}

func unmarshal[T any](body []byte, into *T, strict bool) (rest int64, err error) {
	decoder := json.NewDecoder(bytes.NewReader(body))
	if strict {
		decoder.DisallowUnknownFields()
	}
	err = decoder.Decode(into)
	return int64(len(body)) - decoder.InputOffset(), err
}

// findBadMember decodes the members one by one, because encoding/json names the field in only some errors.
func findBadMember[T any](body []byte, strict bool) error {
	var found error = models.Errorf(models.Invalid, "the request body does not fit this route")
	gjson.ParseBytes(body).ForEach(func(name, value gjson.Result) bool {
		_, err := unmarshal([]byte("{"+name.Raw+":"+value.Raw+"}"), new(T), strict)
		if err == nil {
			return true
		}
		field := fmt.Sprintf("%.*s", maxQuotedName, name.Str)
		message := strings.TrimPrefix(err.Error(), "json: ")
		if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			got, _, _ := strings.Cut(mismatch.Value, " ")
			message = "expected " + describe(mismatch.Type) + ", not this " + got
			if dot := strings.LastIndex(mismatch.Field, "."); dot >= 0 {
				message += fmt.Sprintf(", for %.*s", maxQuotedName, mismatch.Field[dot+1:])
			}
		} else if len(message) > maxMessage { // it quotes a long name
			message = "unknown field"
		}
		found = models.InvalidField(field, "%s", message)
		return false
	})
	return found
}

func describe(t reflect.Type) string {
	switch t.Kind() {
	case reflect.String:
		return "a string"
	case reflect.Bool:
		return "true or false"
	case reflect.Slice:
		return "an array"
	case reflect.Struct, reflect.Map:
		return "an object"
	default:
		return "a whole number in range"
	}
}

// CheckDepth applies Decode's nesting limit to JSON that arrived inside a string.
func CheckDepth(field string, text []byte) error {
	if depth(text) > maxDepth {
		return models.InvalidField(field, tooDeep, maxDepth)
	}
	return nil
}

// depth returns the deepest nesting in JSON, which need not be valid.
func depth(text []byte) (deepest int) {
	level := 0
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '"':
			i = jsontext.EndOfString(text, i)
		case '{', '[':
			level++
			deepest = max(deepest, level)
		case '}', ']':
			level--
		}
	}
	return deepest
}
