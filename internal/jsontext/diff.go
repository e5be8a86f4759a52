package jsontext

import (
	"encoding/json"
	"slices"

	"github.com/tidwall/gjson"
)

// Difference is a member that two JSON objects do not share.
type Difference struct {
	Path []string        `json:"path" nullable:"false" doc:"The names that lead to the member"`
	From json.RawMessage `json:"from,omitempty" doc:"Absent if the member is new"`
	To   json.RawMessage `json:"to,omitempty" doc:"Absent if it is gone"`
}

// Diff compares two values as JSON. It descends into objects, except into the opaque members below the second level,
// whose text it compares whole.
func Diff[T any](before, after T, opaque ...string) ([]Difference, error) {
	from, err := Marshal(before)
	if err != nil {
		return nil, err
	}
	to, err := Marshal(after)
	return diff(nil, gjson.ParseBytes(from), gjson.ParseBytes(to), opaque), err
}

func diff(path []string, from, to gjson.Result, opaque []string) (found []Difference) {
	if from.Raw == to.Raw {
		return nil
	}
	if !from.IsObject() || !to.IsObject() || len(path) > 2 && slices.Contains(opaque, path[len(path)-1]) {
		return []Difference{{Path: path, From: json.RawMessage(from.Raw), To: json.RawMessage(to.Raw)}}
	}
	old := from.Map()
	for name, value := range to.ForEach {
		found = append(found, diff(append(slices.Clip(path), name.Str), old[name.Str], value, opaque)...)
		delete(old, name.Str)
	}
	for name, value := range from.ForEach {
		if _, gone := old[name.Str]; gone {
			found = append(found, Difference{Path: append(slices.Clip(path), name.Str), From: json.RawMessage(value.Raw)})
		}
	}
	return found
}
