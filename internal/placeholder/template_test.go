package placeholder

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"unicode/utf8"
)

const invoice = `{"amount":1.10,"id":9007199254740993,"paid":true,"note":null,"name":"Zo\u00eb \"Z\" \\","items":[{"sku":"a"},{"sku":"b"}],` +
	`"trap":"\",\"admin\":true,\"x\":\"{{id}}","twice":1,"twice":2}`

func roots() Values { return Values{"id": `"evt_1"`, "type": `"invoice.paid"`} }

func TestRender(t *testing.T) {
	for text, want := range map[string]string{
		`"{{data}}"`: invoice,
		`{"z": "{{data.amount}}", "a": ["{{data.id}}", "{{ data.paid }}", 1.50, {}]}`:     `{"z":1.10,"a":[9007199254740993,true,1.50,{}]}`,
		`["{{data.note}}","{{data.missing}}","{{data.amount.cents}}","{{data.items.2}}"]`: `[null,null,null,null]`,
		`"<{{data.note}}{{data.missing}}>"`:                                               `"<>"`,
		`"{{TYPE}} {{id}}: {{data.amount}}"`:                                              `"invoice.paid evt_1: 1.10"`,
		`["{{data.name}}","to {{data.name}}"]`:                                            `["Zo\u00eb \"Z\" \\","to Zo\u00eb \"Z\" \\"]`,
		`["{{data.items.1.sku}}","all: {{data.items}}"]`:                                  `["b","all: [{\"sku\":\"a\"},{\"sku\":\"b\"}]"]`,
		`{"text":"a {{data.trap}}"}`:                                                      `{"text":"a \",\"admin\":true,\"x\":\"{{id}}"}`,
		`"{{data.twice}}"`:                                                                `2`,
		`"\u007b{id}}"`:                                                                   `"\u007b{id}}"`,
	} {
		template, err := ParseTemplate(text)
		if err != nil {
			t.Errorf("%s: %v", text, err)
			continue
		}
		if got, err := template.Render([]byte(invoice), roots()); string(got) != want || err != nil {
			t.Errorf("%s: got %s (%v), want %s", text, got, err, want)
		}
	}
}

func nested(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

func repeated(n int) string { return `"` + strings.Repeat("{{id}}", n) + `"` }

func sized(n int) string { return `"` + strings.Repeat("x", n-2) + `"` }

func TestParseSaysWhere(t *testing.T) {
	for text, want := range map[string]string{
		`{"a":[1,"{{amount}}"]}`:                                "at a[1], there is no placeholder {{amount}}",
		`{"a":"{{signature}}"}`:                                 "there is no placeholder {{signature}}",
		`{"a":"{{type.name}}"}`:                                 "only data has members",
		`{"a":"{{data.items[0]}}"}`:                             "like {{data.items.0.name}}",
		`{"a":"{{#each data}}"}`:                                "is not a placeholder",
		`{"a":"{{data.x"}`:                                      "at a, a placeholder starts with {{ and lacks its }}",
		`{"{{type}}":1}`:                                        "a member's name cannot have a placeholder",
		`{"a": {{data.amount}}}`:                                "a placeholder needs quotes",
		nested(MaxDepth + 1):                                    "too deep",
		repeated(MaxPlaceholders + 1):                           "too many placeholders",
		sized(MaxBytes + 1):                                     "16 KiB",
		`"{{data` + strings.Repeat(".a", MaxPathLength) + `}}"`: "too deep",
	} {
		if _, err := ParseTemplate(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s: got %v, want %q", text, err, want)
		}
	}
	for _, text := range []string{nested(MaxDepth), repeated(MaxPlaceholders), sized(MaxBytes), "\ufeff{}\r\n"} {
		if template, err := ParseTemplate(text); err != nil || template == nil {
			t.Errorf("%.60s is within the limits: %v", text, err)
		}
	}
}

func TestRenderedSizeIsLimited(t *testing.T) {
	template, _ := ParseTemplate(`["{{data}}","{{data}}",1]`)
	fits := (MaxRendered - len(`[,,1]`) - 1) / 2
	if body, err := template.Render([]byte(sized(fits)), roots()); err != nil || len(body) != MaxRendered-1 {
		t.Errorf("a body within the limit has %d bytes: %v", len(body), err)
	}
	if _, err := template.Render([]byte(sized(fits+1)), roots()); !errors.Is(err, ErrTooLarge) {
		t.Errorf("a body over the limit gives %v", err)
	}
	template, _ = ParseTemplate(`"` + strings.Repeat("{{data}}", 10) + `"`)
	for size, want := range map[int]error{5 << 10: nil, 10 << 10: ErrTooLarge} {
		if _, err := template.Render([]byte(sized(size)), roots()); !errors.Is(err, want) {
			t.Errorf("ten copies of %d bytes give %v", size, err)
		}
	}
}

func countTokens(text []byte) (tokens int) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	for _, err := decoder.Token(); err == nil; _, err = decoder.Token() {
		tokens++
	}
	return tokens
}

func FuzzTemplate(f *testing.F) {
	f.Add(`{"a":"{{data.s}}","b":["x {{data.s}} {{data}} {{type}}"]}`, `","admin":true,"x":"\`, invoice)
	f.Add(`["\\{{data.s}}\\","\u007b{ {{ data.items.0 }}"]`, "\r\n{{id}}", `{"items":[["\\"]]}`)
	f.Fuzz(func(t *testing.T, text, value, other string) {
		template, err := ParseTemplate(text)
		if err != nil || template == nil {
			return
		}
		if again, err := ParseTemplate(template.String()); err != nil || again.String() != template.String() {
			t.Fatalf("what is stored does not read back: %v", err)
		}
		render := func(data []byte) []byte {
			body, err := template.Render(data, roots())
			if err != nil {
				t.Skip("too large")
			}
			if !json.Valid(body) || len(body) > template.MaxSize(len(data)) {
				t.Fatalf("%s gives %s, and its size was to be %d at most", data, body, template.MaxSize(len(data)))
			}
			return body
		}
		quoted, _ := json.Marshal(value)
		if countTokens(render([]byte(`{"s":`+string(quoted)+"}"))) != countTokens(render([]byte(`{"s":"plain"}`))) {
			t.Fatalf("%q has broken out of its string", value)
		}
		var compact bytes.Buffer
		if json.Compact(&compact, []byte(other)) == nil && utf8.ValidString(other) {
			render(compact.Bytes())
		}
	})
}
