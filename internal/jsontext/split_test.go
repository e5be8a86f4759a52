package jsontext

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"testing"
)

func FuzzItems(f *testing.F) {
	for _, seed := range []string{`[]`, ` { } `, `[ 1 ,"a,]\"",[2,{"b":[]}] , null]`, `{"a" : "\\", "data":{"data":"}"},"b":[1,2],"data" :2}`, `{,"a`, `]`} {
		f.Add([]byte(seed))
	}
	same := func(a, b json.RawMessage) bool { return bytes.Equal(a, b) }
	f.Fuzz(func(t *testing.T, text []byte) {
		var items, wantItems []json.RawMessage
		members, wantMembers := map[string]json.RawMessage{}, map[string]json.RawMessage{}
		for item := range Items(text) {
			quoted, value := Member(item)
			var name string
			_ = json.Unmarshal(quoted, &name)
			items, members[name] = append(items, item), value
		}
		if json.Unmarshal(text, &wantItems) == nil && !slices.EqualFunc(items, wantItems, same) {
			t.Errorf("%s has the items %s", text, items)
		}
		if !IsObject(text) || json.Unmarshal(text, &wantMembers) != nil {
			return
		}
		if !maps.EqualFunc(members, wantMembers, same) {
			t.Errorf("%s has the members %s", text, members)
		}
		if rest, _ := Cut(text, "data"); !IsObject(rest) {
			t.Errorf("%s without data is %s", text, rest)
		}
	})
}
