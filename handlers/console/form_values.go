package console

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// readForm fills a form's struct with the posted values. A field is read from the control in its `form` tag, or else in
// its `edit` tag. A bool is a checkbox, and a []string is a group of checkboxes.
func readForm[Form any](c *requestContext) (form Form) {
	readFields(reflect.ValueOf(&form).Elem(), c.r.PostForm)
	return form
}

func readFields(form reflect.Value, posted url.Values) {
	for field, value := range form.Fields() {
		switch name := cmp.Or(field.Tag.Get("form"), field.Tag.Get("edit")); {
		case name == "":
		case name == ",inline":
			readFields(value, posted)
		case value.Kind() == reflect.Bool:
			value.SetBool(posted.Get(name) != "")
		case value.Kind() == reflect.Slice:
			value.Set(reflect.ValueOf(posted[name]))
		default:
			value.SetString(posted.Get(name))
		}
	}
}

const noRetries = "none"

// nullable sets a value, or clears it if value is nil.
func nullable[T any](value *T) models.Nullable[T] { return models.Nullable[T]{Set: true, Value: value} }

func nilIfBlank(text string) *string {
	if strings.TrimSpace(text) == "" {
		return nil
	}
	return &text
}

func parseHeaderLines(text string) (map[string]string, error) {
	headers := map[string]string{}
	for i, line := range strings.Split(text, "\n") {
		name, value, ok := strings.Cut(line, ":")
		name = strings.TrimSpace(name)
		_, repeated := headers[name]
		switch {
		case name == "" && !ok:
		case !ok:
			return nil, models.InvalidField("headers", "line %d has no colon; write it like Name: value", i+1)
		case repeated:
			return nil, models.InvalidField("headers", "line %d repeats a name", i+1)
		default:
			headers[name] = strings.TrimSpace(value)
		}
	}
	return headers, nil
}

// parseHeaders returns the headers with new values, and the names of those that keep their stored value.
func parseHeaders(text string) (_ *map[string]string, keep []string, _ error) {
	headers, err := parseHeaderLines(text)
	if err != nil {
		return nil, nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(headers)) {
		if headers[name] == models.Redacted {
			keep = append(keep, name)
			delete(headers, name)
		}
	}
	return &headers, keep, nil
}

func formatSchedule(schedule []int) string { return cmp.Or(views.Numbers(schedule), noRetries) }

// parseSchedule returns nil for an empty field, which stands for the format's schedule.
func parseSchedule(text string) (*[]int, error) {
	if strings.EqualFold(strings.TrimSpace(text), noRetries) {
		return &[]int{}, nil
	}
	return parseNumbers("retry_schedule", text, "a number of seconds; write the waits like 5, 60, 3600")
}

// parseNumbers returns nil for an empty field. wanted describes a valid item, for the error message.
func parseNumbers(field, text, wanted string) (numbers *[]int, _ error) {
	text = strings.TrimSpace(text)
	if text != "" {
		numbers = &[]int{}
	}
	for _, word := range splitList(strings.Trim(text, "[]")) {
		n, err := strconv.Atoi(word)
		if err != nil {
			return nil, models.InvalidField(field, "%.20q is not %s", word, wanted)
		}
		*numbers = append(*numbers, n)
	}
	return numbers, nil
}

func parseMetadata(text string) (metadata *map[string]string, _ error) {
	if json.Unmarshal([]byte(cmp.Or(textenc.Trim(text), "null")), &metadata) != nil {
		return nil, models.InvalidField("metadata", `write a JSON object whose values are strings, like {"team": "billing"}`)
	}
	return metadata, nil
}

// splitList splits a field at commas, semicolons and white space.
func splitList(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == ';' || unicode.IsSpace(r) })
}

// optionalNumber parses a field's text. It returns nil for an empty one.
func optionalNumber[T int | int64](field, text string) (*T, error) {
	text = strings.TrimSpace(text)
	if text == "" {
		return nil, nil //nolint:nilnil // empty is allowed
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return nil, models.InvalidField(field, "enter a whole number")
	}
	return new(T(n)), nil
}
