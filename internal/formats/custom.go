package formats

import (
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"hash"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/internal/placeholder"
)

// Own is a custom format: a Definition that has been validated and parsed.
type Own struct {
	// Definition has its defaults filled in.
	Definition Definition
	// Content is the text that is signed. Sources locate the signature, and then each placeholder of Content, in the
	// headers.
	Content placeholder.Text
	Sources []Source

	headers []ownHeader
	// paths are the data paths that the headers use.
	paths placeholder.Paths
}

type ownHeader struct {
	name string
	text placeholder.Text
}

var (
	algorithms = map[string]func() hash.Hash{"sha1": sha1.New, "sha256": sha256.New, "sha512": sha512.New}
	encodings  = map[string]func([]byte) string{"hex": hex.EncodeToString, "base64": base64.StdEncoding.EncodeToString}
)

func (o *Own) format(name string, body *placeholder.Template) *Format {
	f := &Format{
		Name:       name,
		Title:      o.Definition.Title,
		PingType:   Standard.PingType,
		Own:        o,
		Body:       body,
		Delays:     standardDelays,
		render:     o.render,
		verify:     o.verify,
		translate:  translateStandard,
		vocabulary: Standard,
	}
	if seconds := o.Definition.RetrySchedule; seconds != nil {
		f.Delays = nil
		for _, wait := range *seconds {
			f.Delays = append(f.Delays, time.Duration(wait)*time.Second)
		}
	}
	f.Rule = "Any 2xx is success; " + describeDelays(f.Delays)
	for _, h := range o.headers {
		f.Headers = append(f.Headers, h.name)
	}
	if signature := o.Definition.Signature; signature != nil {
		f.SignatureHeader = o.Sources[0].Header
		f.Overlaps = signature.Separator != ""
		clock, perSecond := o.Clock()
		f.Signs = Signs{TimestampHeader: clock.Header, PerSecond: perSecond}
	}
	return f
}

func describeDelays(delays []time.Duration) string {
	var total time.Duration
	for _, delay := range delays {
		total += delay
	}
	within := fmt.Sprintf("%.0f hours", total.Hours())
	if total < 2*time.Minute {
		within = fmt.Sprintf("%.0f seconds", total.Seconds())
	} else if total < 2*time.Hour {
		within = fmt.Sprintf("%.0f minutes", total.Minutes())
	}
	switch len(delays) {
	case 0:
		return "failures are not retried."
	case 1:
		return "a failure is retried once, after " + within + "."
	}
	return fmt.Sprintf("failures are retried %d times over about %s.", len(delays), within)
}

// texts returns the value of each placeholder in the headers and the signed content, except {{signature}}.
func (o *Own) texts(m Message) map[string]string {
	values := m.values()
	values[unixName] = strconv.FormatInt(m.Now.Unix(), 10)
	values[unixMillisName] = strconv.FormatInt(m.Now.UnixMilli(), 10)
	values[deliveryIDName] = string(encode(m.DeliveryID))
	o.paths.Pick(m.Data, values)
	texts := make(map[string]string, len(values))
	for name, raw := range values {
		texts[name] = headerText(jsontext.Plain(gjson.Parse(raw)))
	}
	return texts
}

// maxHeaderText limits a placeholder's value in a header, because servers reject long headers.
const maxHeaderText = 256

// headerText percent-encodes the bytes that would end a header or be altered in transit, such as a leading or trailing
// space.
func headerText(value string) string {
	value = fmt.Sprintf("%.*s", maxHeaderText, value)
	var out strings.Builder
	for i, b := range []byte(value) {
		if unprintable(rune(b)) || b == ' ' && (i == 0 || i == len(value)-1) {
			fmt.Fprintf(&out, "%%%02X", b)
		} else {
			out.WriteByte(b)
		}
	}
	return out.String()
}

func (o *Own) render(m Message, secrets []string) Request {
	texts := o.texts(m)
	if signature := o.Definition.Signature; signature != nil {
		signatures := make([]string, len(secrets))
		for i, secret := range secrets {
			signatures[i] = o.sign(secret, texts, m.body)
		}
		texts[signatureName] = strings.Join(signatures, signature.Separator)
	}
	r := Request{Body: m.body}
	for _, h := range o.headers {
		value := h.text.Fill(func(name string) string { return texts[name] })
		r.Headers = append(r.Headers, Header{h.name, strings.TrimSpace(value)})
	}
	return r
}

func (o *Own) sign(secret string, texts map[string]string, body []byte) string {
	signature := o.Definition.Signature
	h := hmac.New(algorithms[signature.Algorithm], []byte(secret))
	for _, piece := range o.Content {
		if piece.Name == bodyName {
			h.Write(body)
		} else {
			h.Write([]byte(piece.Literal + texts[piece.Name]))
		}
	}
	return encodings[signature.Encoding](h.Sum(nil))
}

func (o *Own) verify(c Captured, secret string) (ok bool, signedAt time.Time) {
	texts := map[string]string{}
	for _, source := range o.Sources {
		texts[source.Name] = source.find(c.Header)
	}
	if clock, perSecond := o.Clock(); perSecond > 0 {
		units, err := strconv.ParseInt(texts[clock.Name], 10, 64)
		if err != nil {
			return false, signedAt
		}
		signedAt = time.Unix(units/int64(perSecond), 0)
	}
	signatures := []string{texts[signatureName]}
	if separator := o.Definition.Signature.Separator; separator != "" {
		signatures = strings.Split(signatures[0], separator)
	}
	want := o.sign(secret, texts, c.Body)
	return slices.ContainsFunc(signatures, func(got string) bool { return constantTimeEqual(got, want) }), signedAt
}

// PublicHeader reports whether a header is safe to show, for a request sent in one of the given formats. That is so if one
// of them generates its value and none has a fixed value for it, which could be a credential.
func PublicHeader(name string, among []*Format) bool {
	if isCommonHeader(name) || strings.EqualFold(name, "User-Agent") {
		return true
	}
	sends := func(f *Format) bool { return f.setsHeader(name) }
	typed := func(f *Format) bool {
		return f.Own != nil && slices.ContainsFunc(f.Own.headers, func(h ownHeader) bool { return strings.EqualFold(h.name, name) && h.fixed() })
	}
	return slices.ContainsFunc(among, sends) && !slices.ContainsFunc(among, typed)
}

// keyLike matches literal text that is longer than a label such as "timestamp=".
var keyLike = regexp.MustCompile(`[\w+/.-]{12}`)

// fixed reports whether the header has no placeholder, or has literal text that looks like a key.
func (h ownHeader) fixed() bool {
	return len(h.text.Names()) == 0 || keyLike.MatchString(h.text.Fill(func(string) string { return " " }))
}
