package formats

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sealpost/sealpost/internal/placeholder"
	"github.com/sealpost/sealpost/internal/textenc"
)

// Definition describes a custom format, which an operator defines. It is stored as JSON, so its tags must not change.
type Definition struct {
	Title         string            `json:"title,omitempty" doc:"Shown in the console; the name by default"`
	Body          json.RawMessage   `json:"body,omitempty" doc:"A template; {{data}} by default"`
	Headers       map[string]string `json:"headers,omitempty" doc:"Values may have a template's placeholders, and unix, unix_ms, delivery_id and signature"`
	Signature     *Signature        `json:"signature,omitempty" doc:"Absent for a format that is not signed"`
	RetrySchedule *[]int            `json:"retry_schedule,omitempty" doc:"Seconds before each retry; the waits of the standard format by default"`
}

// Signature says how a custom format signs: with an HMAC whose key is the secret's text, not decoded.
type Signature struct {
	Content   string `json:"content" doc:"What is signed. It must have {{body}}"`
	Algorithm string `json:"algorithm,omitempty" doc:"sha1, sha256 (the default) or sha512"`
	Encoding  string `json:"encoding,omitempty" doc:"hex (the default) or base64"`
	Separator string `json:"separator,omitempty" doc:"What stands between two signatures during a rotation. Without it a rotation takes effect at once"`
}

// The extra placeholders that are available in headers and in the signed content.
const (
	unixName       = "unix"
	unixMillisName = "unix_ms"
	deliveryIDName = "delivery_id"
	signatureName  = "signature"
	bodyName       = "body"
)

var (
	attemptRoots = append(slices.Clone(placeholder.EventRoots), unixName, unixMillisName, deliveryIDName)
	headerRoots  = append(slices.Clone(attemptRoots), signatureName)
	contentRoots = append(slices.Clone(attemptRoots), bodyName)
)

// The limits on headers, both of custom formats and of webhooks.
const (
	MaxHeaders    = 20
	MaxHeaderName = 128
)

const (
	maxText      = 512
	maxSeparator = 20
)

type Fault struct{ Field, Message string }

type Faults []Fault

func (f Faults) Error() string {
	messages := make([]string, len(f))
	for i, fault := range f {
		messages[i] = fault.Field + ": " + fault.Message
	}
	return strings.Join(messages, "; ")
}

func (f *Faults) check(field string, err error) {
	if err != nil {
		*f = append(*f, Fault{field, err.Error()})
	}
}

var ownName = regexp.MustCompile(`^[a-z0-9][a-z0-9_.-]{0,39}$`)

// OwnName validates and normalizes the name of a custom format.
func OwnName(typed string) (string, error) {
	name := strings.ToLower(textenc.Trim(typed))
	if _, builtIn := Lookup(name); builtIn {
		return name, fmt.Errorf("%s is reserved for a built-in format; choose another name", name)
	}
	if !ownName.MatchString(name) {
		return name, errors.New("use up to 40 letters, digits and - _ . and start with a letter or digit")
	}
	return name, nil
}

// Define builds a format from a definition. An error is always of type Faults.
func Define(name string, d Definition) (*Format, error) {
	var faults Faults
	o := &Own{}
	body, err := placeholder.ParseTemplate(string(d.Body))
	if body == nil && err == nil {
		body, err = placeholder.ParseTemplate(`"{{data}}"`)
	}
	faults.check("body", err)
	o.Definition = Definition{Title: cmp.Or(d.Title, name), Body: json.RawMessage(body.String()), RetrySchedule: d.RetrySchedule}
	faults.check("headers", o.readHeaders(d.Headers))
	if d.Signature != nil {
		o.readSignature(&faults, *d.Signature)
	}
	if len(faults) == 0 {
		o.findSources(&faults)
	}
	if len(faults) > 0 {
		return nil, faults
	}
	format := o.format(name, body)
	if !o.roundTrips(format) {
		return nil, Faults{{"headers", "a receiver could not tell the values in a header apart; put a comma or a space between them"}}
	}
	return format, nil
}

// hopByHop headers belong to the connection and not to the message.
var hopByHop = []string{
	"connection", "content-encoding", "content-length", "expect", "host", "keep-alive", "proxy-authenticate",
	"proxy-authorization", "proxy-connection", "te", "trailer", "transfer-encoding", "upgrade",
}

// CheckHeaderName returns an error for a header that neither a format nor a webhook may set.
func CheckHeaderName(name string) error {
	switch {
	case len(name) > MaxHeaderName || !httpguts.ValidHeaderFieldName(name):
		return fmt.Errorf("for a name, use up to %d letters, digits and hyphens, without spaces or a colon", MaxHeaderName)
	case slices.Contains(hopByHop, strings.ToLower(name)):
		return fmt.Errorf("%s belongs to the connection and cannot be set", name)
	}
	return nil
}

func (o *Own) readHeaders(given map[string]string) error {
	if len(given) > MaxHeaders {
		return fmt.Errorf("give at most %d headers, not %d", MaxHeaders, len(given))
	}
	o.Definition.Headers = map[string]string{}
	for _, typed := range slices.Sorted(maps.Keys(given)) {
		name := textenc.Trim(typed)
		if strings.EqualFold(name, "User-Agent") { // net/http adds its own unless it finds this spelling
			name = "User-Agent"
		}
		if err := CheckHeaderName(name); err != nil {
			return fmt.Errorf("at %.40q, %w", name, err)
		}
		text, err := parseText(textenc.Trim(given[typed]), headerRoots, "")
		switch {
		case isCommonHeader(name):
			return fmt.Errorf("%s is the same in every format and cannot be set", name)
		case slices.ContainsFunc(o.headers, func(h ownHeader) bool { return strings.EqualFold(h.name, name) }):
			return fmt.Errorf("%s is given twice", name)
		case err != nil:
			return fmt.Errorf("at %s, %w", name, err)
		}
		o.headers = append(o.headers, ownHeader{name, text})
		o.Definition.Headers[name] = text.String()
		for _, name := range text.Names() {
			o.paths.Add(name)
		}
	}
	return nil
}

// parseText parses text with placeholders. The literal parts may contain only printable ASCII and the characters in
// allowed.
func parseText(typed string, roots []string, allowed string) (placeholder.Text, error) {
	if len(typed) > maxText {
		return nil, fmt.Errorf("use at most %d characters", maxText)
	}
	text, err := placeholder.ParseText(typed, roots)
	literal := text.Fill(func(string) string { return "" })
	if strings.ContainsFunc(literal, func(r rune) bool { return unprintable(r) && !strings.ContainsRune(allowed, r) }) {
		return nil, errors.New("use only printable ASCII characters outside the placeholders")
	}
	return text, err
}

func unprintable(r rune) bool { return r < ' ' || r > '~' }

func (o *Own) readSignature(faults *Faults, s Signature) {
	var err error
	o.Content, err = parseText(strings.Trim(s.Content, " "), contentRoots, "\t\r\n")
	bodies := slices.DeleteFunc(o.Content.Names(), func(name string) bool { return name != bodyName })
	if err == nil && len(bodies) != 1 {
		err = errors.New("the signature must cover the body; put {{body}} into the content, once")
	}
	faults.check("signature.content", err)
	s.Content = o.Content.String()

	s.Algorithm = cmp.Or(keyword(s.Algorithm), "sha256")
	if algorithms[s.Algorithm] == nil {
		faults.check("signature.algorithm", errors.New("use sha1, sha256 or sha512"))
	}
	s.Encoding = cmp.Or(keyword(s.Encoding), "hex")
	if encodings[s.Encoding] == nil {
		faults.check("signature.encoding", errors.New("use hex or base64"))
	}
	if s.Separator != "" && (len(s.Separator) > maxSeparator || !strings.ContainsAny(s.Separator, ",; |") || strings.ContainsFunc(s.Separator, unprintable)) {
		faults.check("signature.separator", fmt.Errorf("use up to %d characters, with a comma, a semicolon, a bar or a space among them", maxSeparator))
	}
	o.Definition.Signature = &s
}

// keyword normalizes an algorithm or encoding name, such as SHA-256 to sha256.
func keyword(typed string) string {
	return strings.ReplaceAll(strings.ToLower(textenc.Trim(typed)), "-", "")
}

// Breaks lists the changes between two definitions that would break existing receivers. Both must have been normalized by
// Define. A new title, schedule or header is not a breaking change.
func Breaks(old, now Definition) (changes []string) {
	if !bytes.Equal(old.Body, now.Body) {
		changes = append(changes, "the body changes")
	}
	header := http.Header{}
	for name, value := range now.Headers {
		header.Add(name, value)
	}
	for _, name := range slices.Sorted(maps.Keys(old.Headers)) {
		if len(header.Values(name)) == 0 {
			changes = append(changes, "the header "+name+" is no longer sent")
		} else if header.Get(name) != old.Headers[name] {
			changes = append(changes, "the header "+name+" changes")
		}
	}
	if (old.Signature == nil) != (now.Signature == nil) || old.Signature != nil && *old.Signature != *now.Signature {
		changes = append(changes, "the signature changes")
	}
	return changes
}
