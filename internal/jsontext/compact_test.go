package jsontext

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"
)

func FuzzWithoutSpace(f *testing.F) {
	for _, seed := range []string{`{"a":"b c"}`, `{"a\\": "b"}`, `{"a\" ":"\\\" ","b":[1, 2]}`, "\t{}\r\n", `{"":""} `, `"`, `{"a":01}`, `{"a":"\u12"}`, "{\"a\":\"\t\"}", `{"a":-}`, `{"a":[1,]}`, `{}{}`, "\u00a0{}"} {
		f.Add([]byte(seed))
	}
	f.Add([]byte(`{"a":` + strings.Repeat("[", maxNesting) + strings.Repeat("]", maxNesting) + "}"))
	f.Fuzz(func(t *testing.T, text []byte) {
		var want bytes.Buffer
		valid := json.Compact(&want, text) == nil
		if isObject := valid && want.Bytes()[0] == '{' && utf8.Valid(text); IsObject(text) != isObject {
			t.Errorf("IsObject(%q) is %t", text, !isObject)
		}
		if got := WithoutSpace(text); valid && !bytes.Equal(got, want.Bytes()) {
			t.Errorf("%q became %q, want %q", text, got, want.Bytes())
		}
	})
}
