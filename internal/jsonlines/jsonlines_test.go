package jsonlines

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/textenc/texttest"
)

func read(text string) (out string) {
	for record, err := range Read(strings.NewReader(text)) {
		if err != nil {
			return out + err.Error()
		}
		out += fmt.Sprintf("%d:%s ", record.Line, record.JSON)
	}
	return out
}

func TestRead(t *testing.T) {
	const file = "{\"a\": \"é }\\\" 🎉\"}\n\n  {\"b\":1.10}  \n{\n  \"c\": [\n{\"d\":1},\n{}\n]\n}"
	forms := texttest.Saved(file)
	forms["CR"], forms["Ctrl-Z"] = strings.ReplaceAll(file, "\n", "\r"), file+"\n\x1a"
	for name, saved := range forms {
		if got, want := read(saved), `1:{"a":"é }\" 🎉"} 3:{"b":1.10} 4:{"c":[{"d":1},{}]} `; got != want {
			t.Errorf("%s: got %s", name, got)
		}
	}
}

func TestErrorsNameTheLine(t *testing.T) {
	for file, want := range map[string]string{
		"{}\n{\"a\":}\n{}":                          "1:{} line 2: not valid JSON",
		"{}\n{\"a\":1\n{}\n{}":                      "1:{} line 2: not valid JSON",
		"{}\n{\"a\":\"open\n{}":                     "1:{} line 2: not valid JSON",
		"{}\n\n{\"a\":":                             "1:{} line 3: not valid JSON",
		"{\"a\":1\n2}":                              "line 2: not valid JSON",
		"{\n \"a\": 1,\n \"b\": 2,\n \"c\": x\n}\n": "line 4: not valid JSON: invalid character 'x'",
		"{}\r\n{\r\n\r\n \"a\": 1,\r\n}":            "1:{} line 5: not valid JSON",
		"{\n \"a\": \"open\n}":                      "line 2: not valid JSON",
		"{\n \"a\": 1\n\n":                          "line 1: not valid JSON: the record that starts here is never closed",
		"{\n \"a\": \"Zo\xeb\"\n}":                  "line 2: the text is not UTF-8",
		"{\n“a”: 1}":                                "line 2: not valid JSON: unexpected U+201C '“'",
		"{}{}\n":                                    "line 1: not valid JSON: invalid character '{' after top-level value",
		"{\"a\":1}\n{\x00}\x00":                     `1:{"a":1} line 2: not valid JSON: it has a NUL`,
		"[{},\n{}]":                                 "line 1: each record must be a JSON object",
		"{\"a\":\"Zo\xeb\"}":                        "line 1: the text is not UTF-8",
		"{}\n" + strings.Repeat("x", 9<<20):         "1:{} line 2: the record is too large",
	} {
		if got := read(file); !strings.HasPrefix(got, want) {
			t.Errorf("%.40q: got %s, want %s", file, got, want)
		}
	}
}
