package console

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// This file converts headers, lists of numbers and metadata to and from the text of a form field.

const noRetries = "none"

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

func formatMetadata(metadata map[string]string) string {
	if len(metadata) == 0 {
		return ""
	}
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(metadata) // strings always encode
	return strings.TrimSpace(text.String())
}

func parseMetadata(text string) (metadata *map[string]string, _ error) {
	if json.Unmarshal([]byte(cmp.Or(textenc.Trim(text), "null")), &metadata) != nil {
		return nil, models.InvalidField("metadata", `write a JSON object whose values are strings, like {"team": "billing"}`)
	}
	return metadata, nil
}
