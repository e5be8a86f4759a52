package filter

import (
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
)

// Event is an event prepared for filtering. Each field is parsed and sorted once, when a filter first needs it. After that
// a condition costs one binary search, however large the event is. It is not safe for concurrent use.
type Event struct{ root *field }

// NewEvent takes data that is valid JSON.
func NewEvent(eventType string, data []byte) *Event {
	return &Event{&field{loaded: true, members: map[string]*field{
		"type": {raw: []string{strconv.Quote(eventType)}}, // a type has no character that Go and JSON quote differently
		"data": {raw: []string{string(data)}},
	}}}
}

// field holds the values at one path of an event. Arrays are flattened, so a path can have many values.
type field struct {
	raw []string

	loaded  bool
	members map[string]*field
	// These are sorted. reversedTexts has each of texts reversed, and is built for the first $endsWith.
	texts, reversedTexts []string
	numbers              []number
	// literals records which of true, false and null occur.
	literals [gjson.JSON]bool
}

// absent is the shared field for a missing path. It is never modified, because it is marked as loaded and has no texts.
var absent = &field{loaded: true}

func (f *field) member(name string) *field {
	if member, found := f.load().members[name]; found {
		return member
	}
	return absent
}

func (f *field) load() *field {
	if f.loaded {
		return f
	}
	f.loaded = true
	for _, raw := range f.raw {
		value := gjson.Parse(raw)
		if !value.IsArray() {
			f.add(value)
			continue
		}
		for _, item := range value.ForEach {
			f.add(item)
		}
	}
	slices.Sort(f.texts)
	slices.SortFunc(f.numbers, compareNumbers)
	return f
}

func (f *field) add(value gjson.Result) {
	switch {
	case value.Type == gjson.String:
		f.texts = append(f.texts, value.Str)
	case value.Type == gjson.Number:
		f.numbers = append(f.numbers, parseNumber(value.Raw))
	case value.IsObject():
		for name, member := range value.ForEach {
			f.addMember(name.Str, member.Raw)
		}
	case !value.IsArray():
		f.literals[value.Type] = true
	}
}

func (f *field) addMember(name, raw string) {
	if f.members == nil {
		f.members = map[string]*field{}
	}
	member := f.members[name]
	if member == nil {
		member = &field{}
		f.members[name] = member
	}
	member.raw = append(member.raw, raw)
}

func (f *field) has(v scalar) (found bool) {
	f.load()
	switch v.kind {
	case gjson.String:
		_, found = slices.BinarySearch(f.texts, v.text)
	case gjson.Number:
		_, found = slices.BinarySearchFunc(f.numbers, v.number, compareNumbers)
	default:
		found = f.literals[v.kind]
	}
	return found
}

// compareMinMax compares the least and the greatest value of v's kind with v. It returns false if there is none.
func (f *field) compareMinMax(v scalar) (least, greatest int, found bool) {
	f.load()
	if n := len(f.texts); v.kind == gjson.String && n > 0 {
		return strings.Compare(f.texts[0], v.text), strings.Compare(f.texts[n-1], v.text), true
	}
	if n := len(f.numbers); v.kind == gjson.Number && n > 0 {
		return compareNumbers(f.numbers[0], v.number), compareNumbers(f.numbers[n-1], v.number), true
	}
	return 0, 0, false
}

func (f *field) hasPrefix(prefix string) bool { return anyStartsWith(f.load().texts, prefix) }

func (f *field) hasSuffix(suffix string) bool {
	if len(f.load().texts) > len(f.reversedTexts) {
		for _, text := range f.texts {
			f.reversedTexts = append(f.reversedTexts, reversed(text))
		}
		slices.Sort(f.reversedTexts)
	}
	return anyStartsWith(f.reversedTexts, reversed(suffix))
}

func anyStartsWith(sorted []string, prefix string) bool {
	i, _ := slices.BinarySearch(sorted, prefix)
	return i < len(sorted) && strings.HasPrefix(sorted[i], prefix)
}

func reversed(text string) string {
	b := []byte(text)
	slices.Reverse(b)
	return string(b)
}
