package formats

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

const (
	acme = `{"headers":{"Acme-Event":"{{type}}","Acme-Signature":"t={{unix}},v1={{signature}}"},"signature":{"content":"{{unix}}.{{body}}"}}`

	inMilliseconds = `{"body":{"event":"{{data}}"},"headers":{"At":"{{unix_ms}}","Sig":"{{signature}}"},"retry_schedule":[60],` +
		`"signature":{"content":"{{body}}\n{{unix_ms}}","algorithm":"SHA-512","encoding":"Base64","separator":" "}}`
)

func definition(t *testing.T, text string) (d Definition) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &d); err != nil {
		t.Fatal(err)
	}
	return d
}

func define(t *testing.T, text string) *Format {
	t.Helper()
	f, err := Define("own", definition(t, text))
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func TestDefineSaysWhere(t *testing.T) {
	for _, c := range []struct{ old, now, want string }{
		{"{{unix}}.{{body}}", "{{unix}}", "signature.content: the signature must cover the body"},
		{"{{unix}}.{{body}}", "{{unix}}.{{data}}", "signature.content: the signature must cover the body"},
		{"{{unix}}.{{body}}", "{{id}}.{{body}}", "signature.content: a receiver needs {{id}}"},
		{"{{unix}}.{{body}}", "{{signature}}{{body}}", "signature.content: there is no placeholder {{signature}}"},
		{`"content"`, `"algorithm":"md5","content"`, "signature.algorithm: use sha1"},
		{`"content"`, `"encoding":"base32","content"`, "signature.encoding: use hex"},
		{`"content"`, `"separator":"x","content"`, "signature.separator"},
		{`,"signature":{"content":"{{unix}}.{{body}}"}`, "", "signature.content: a header has {{signature}}"},
		{",v1={{signature}}", "", "headers: put {{signature}} into a header"},
		{",v1={{signature}}", "{{data.a}}{{signature}}", "headers: put {{signature}} into a header"},
		{"t={{unix}},", "{{unix_ms}}{{unix}},", "headers: a receiver could not tell"},
		{"{{type}}", "{{secret}}", "headers: at Acme-Event, there is no placeholder {{secret}}"},
		{"{{type}}", `a\r\nX-Admin: 1`, "headers: at Acme-Event, use only printable"},
		{"Acme-Event", "Content-Length", "Content-Length belongs to the connection"},
		{"Acme-Event", "content-type", "content-type is the same in every format"},
		{"Acme-Event", "ACME-SIGNATURE", "is given twice"},
		{"Acme-Event", "Acme Event", `headers: at "Acme Event"`},
		{`{"headers"`, `{"body":{"at":"{{unix}}"},"headers"`, "body: at at, there is no placeholder {{unix}}"},
	} {
		_, err := Define("own", definition(t, strings.Replace(acme, c.old, c.now, 1)))
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %s: got %v, want %q", c.now, err, c.want)
		}
	}
}

func TestBreaks(t *testing.T) {
	for _, c := range []struct{ old, now, want string }{
		{`{"headers":{`, `{"title":"New","retry_schedule":[1],"body":"{{data}}","headers":{"More":"1",`, ""},
		{"Acme-Event", "acme-event", ""},
		{"{{type}}", "{{ type }}", ""},
		{`"content"`, `"algorithm":"SHA256","content"`, ""},
		{`{"headers"`, `{"body":["{{data}}"],"headers"`, "the body changes"},
		{"Acme-Event", "Acme-Type", "the header Acme-Event is no longer sent"},
		{"v1=", "v2=", "the header Acme-Signature changes"},
		{`"content"`, `"encoding":"base64","content"`, "the signature changes"},
	} {
		got := Breaks(define(t, acme).Own.Definition, define(t, strings.Replace(acme, c.old, c.now, 1)).Own.Definition)
		if strings.Join(got, "; ") != c.want {
			t.Errorf("with %s: got %q, want %q", c.now, got, c.want)
		}
	}
}

func TestDataCannotAddAHeader(t *testing.T) {
	f := define(t, `{"headers":{"Name":"{{data.name}}","Sig":"{{signature}}"},"signature":{"content":"{{data.name}}{{body}}"}}`)
	for data, want := range map[string]string{
		`{"name":"a\r\nX-Admin: 1"}`:                   "a%0D%0AX-Admin: 1",
		`{"name":" Zoë\u0000 "}`:                       "%20Zo%C3%AB%00%20",
		`{"name":"{{signature}}"}`:                     "{{signature}}",
		`{"name":"` + strings.Repeat("x", 9000) + `"}`: strings.Repeat("x", maxHeaderText),
		`{}`: "",
	} {
		m, _ := message(data).WithBody(f.Body)
		r := f.Render(m, []string{testSecret})
		if !slices.Contains(r.Headers, Header{"Name", want}) || !f.Verify(r.Captured(), testSecret, m.Now).OK {
			t.Errorf("%.40s gives %q", data, r.Headers)
		}
	}
}
