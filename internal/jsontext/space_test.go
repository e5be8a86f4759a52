package jsontext

import (
	"bytes"
	"encoding/json"
	"testing"
)

func FuzzWithoutSpace(f *testing.F) {
	for _, seed := range []string{`{"a":"b c"}`, `{"a\\": "b"}`, `{"a\" ":"\\\" ","b":[1, 2]}`, "\t{}\r\n", `{"":""} `, `"`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var want bytes.Buffer
		if got := WithoutSpace(text); json.Compact(&want, text) == nil && !bytes.Equal(got, want.Bytes()) {
			t.Errorf("%q became %q, want %q", text, got, want.Bytes())
		}
	})
}
