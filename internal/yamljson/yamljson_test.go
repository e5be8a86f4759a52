package yamljson

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/sealpost/sealpost/internal/jsontext"
)

func checkRoundTrip(t interface{ Fatalf(string, ...any) }, value string) {
	text := `{"a":` + value + "}"
	if !json.Valid([]byte(text)) || !utf8.ValidString(text) || strings.Count(text, "[")+strings.Count(text, "{") > maxDepth/2 {
		return
	}
	converted, err := ToYAML([]byte(text))
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	if back, err := ToJSON(converted, 1<<20); err != nil || string(back) != string(jsontext.WithoutSpace([]byte(text))) {
		t.Fatalf("%s became\n%s\nand then %s, %v", text, converted, back, err)
	}
}

func FuzzRoundTrip(f *testing.F) {
	for _, seed := range []string{`[1.10,-0,1e400,12345678901234567890123,true,null,{},[]]`, `"\/\u00e9'\ud800"`, `{"a":1,"a":2}`, `{"\u0061":1}`, `{"<<":{},"":"","1":"~"}`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) { checkRoundTrip(t, value) })
}

func TestAnyTextSurvives(t *testing.T) {
	pieces := rapid.OneOf(rapid.String(), rapid.SampledFrom([]string{" ", "\n", "\r", "\t", "#", ": ", "- ", "---", "null", "No", "0x1f", "007", "1e3", "2026-03-04", "{{a}}", "'", "\ufeff", "\u2028", "!json", "*"}))
	rapid.Check(t, func(t *rapid.T) {
		text := quote(strings.Join(rapid.SliceOfN(pieces, 0, 4).Draw(t, "pieces"), ""))
		checkRoundTrip(t, fmt.Sprintf(`{%s:[%[1]s,{"b":%[1]s}]}`, text))
	})
}

func TestYAMLAsPeopleWriteIt(t *testing.T) {
	for text, want := range map[string]string{
		"---\na: &x [1, True, ~, 2026-03-04]\nb: *x # again\n---\n": `{"a":[1,true,null,"2026-03-04"],"b":[1,true,null,"2026-03-04"]}`,
		`{"a": 1.10,}`:         `{"a":1.10}`,
		"a: 1\nb: 010":         "line 2: JSON has no such value",
		"a: !json '{'":         "line 1: JSON has no such value",
		"a: &x {b: 1}\n<<: *x": "line 2: << is not supported",
		"a: &x [*x]":           "too large or too deep",
		"a: 1\n---\nb: 2":      "more after the first document",
		"a:\n\tb: 1":           "line 2:",
	} {
		if got, err := ToJSON([]byte(text), 1<<20); string(got) != want && !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q gave %s, %v; want %s", text, got, err, want)
		}
	}
}
