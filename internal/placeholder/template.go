package placeholder

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/jsontext"
)

// The limits on a template, and on what it renders.
const (
	MaxBytes    = 16 << 10
	MaxDepth    = 16
	MaxRendered = 2 << 20
	// Each attempt stores its body, so a small event must not make a large one.
	maxAdded  = 64 << 10
	maxCopies = 3
)

// ErrTooLarge is the one error of Render.
var ErrTooLarge = fmt.Errorf("the template makes too large a body of this event: the limit is %d KiB plus %d times its data, up to %d MiB",
	maxAdded>>10, maxCopies, MaxRendered>>20)

func sizeLimit(dataSize int) int { return min(maxAdded+maxCopies*dataSize, MaxRendered) }

// Template is a JSON value whose strings have placeholders. It is immutable and safe for concurrent use.
type Template struct {
	source       string
	fragments    []fragment
	placeholders int
	paths        Paths
	copies       int
}

// fragment is literal JSON or a placeholder. A placeholder is either a whole JSON value or text inside a string.
type fragment struct {
	Piece
	inString bool
}

// ParseTemplate parses a template. It returns nil for blank text and null.
func ParseTemplate(text string) (t *Template, err error) {
	if strings.TrimSpace(text) == "" {
		return t, nil
	}
	source, err := jsontext.Compact(text, MaxBytes)
	if err != nil && strings.Contains(err.Error(), "'{'") {
		return nil, fmt.Errorf(`%w; a placeholder needs quotes, like "{{data.amount}}"`, err)
	}
	if err != nil || source == "null" {
		return nil, err
	}
	t = &Template{source: source}
	if err := t.addValue(gjson.Parse(source), "", 0); err != nil {
		return nil, err
	}
	t.copies = t.paths.copies()
	return t, nil
}

// String returns the template as compact JSON, or "" for nil.
func (t *Template) String() string {
	if t == nil {
		return ""
	}
	return t.source
}

func (t *Template) addLiteral(text string) {
	t.fragments = append(t.fragments, fragment{Piece: Piece{Literal: text}})
}

func (t *Template) addValue(value gjson.Result, at jsontext.Place, depth int) error {
	switch {
	case value.Type == gjson.String:
		return t.addString(value.Raw, at)
	case value.Type != gjson.JSON:
		t.addLiteral(value.Raw)
		return nil
	case depth == MaxDepth:
		return at.Errorf("the nesting is too deep: the limit is %d levels", MaxDepth)
	}
	t.addLiteral(value.Raw[:1])
	separator := ""
	for key, member := range value.ForEach {
		place := at.Item(int(key.Num))
		if value.IsObject() {
			place = at.Member(key.Str)
			separator += key.Raw + ":"
		}
		if strings.Contains(key.Raw, "{{") { // data could then replace another member
			return place.Errorf("a member's name cannot have a placeholder")
		}
		t.addLiteral(separator)
		if err := t.addValue(member, place, depth+1); err != nil {
			return err
		}
		separator = ","
	}
	t.addLiteral(value.Raw[len(value.Raw)-1:])
	return nil
}

// addString looks for placeholders in the raw JSON string, so \u007b{ is two literal braces.
func (t *Template) addString(raw string, at jsontext.Place) error {
	unescape := func(inside string) string { return gjson.Parse(`"` + inside + `"`).Str }
	pieces, err := split(raw[1:len(raw)-1], EventRoots, unescape)
	if err != nil {
		return at.Errorf("%w", err)
	}
	t.placeholders += len(Text(pieces).Names())
	if t.placeholders > MaxPlaceholders {
		return at.Errorf("%w", errTooMany)
	}
	if len(pieces) == 1 && pieces[0].Name != "" {
		t.fragments = append(t.fragments, fragment{Piece: pieces[0]})
		t.paths.add(pieces[0].Name, 1)
		return nil
	}
	t.addLiteral(`"`)
	for _, piece := range pieces {
		t.fragments = append(t.fragments, fragment{Piece: piece, inString: true})
		t.paths.add(piece.Name, 2) // escaping can double it
	}
	t.addLiteral(`"`)
	return nil
}

// maxRootSize is the largest JSON size of any root other than data: an entity id whose 128 bytes each need an escape.
const maxRootSize = 2 + 2*128

// MaxSize returns an upper bound on the size of Render's result for data of this size.
func (t *Template) MaxSize(dataSize int) int {
	return min(len(t.source)+t.placeholders*maxRootSize+t.copies*dataSize, sizeLimit(dataSize))
}

// Render fills in the template. data must be compact, valid JSON. values holds the other roots, and is modified.
func (t *Template) Render(data []byte, values Values) ([]byte, error) {
	t.paths.Pick(data, values)
	texts := make([]string, len(t.fragments))
	size := 0
	for i, p := range t.fragments {
		texts[i] = p.render(values)
		size += len(texts[i])
		if size > sizeLimit(len(data)) {
			return nil, ErrTooLarge
		}
	}
	body := make([]byte, 0, size)
	for _, text := range texts {
		body = append(body, text...)
	}
	return body, nil
}

// Compact JSON has no control characters, so only these need escaping to embed it in a string.
var jsonInString = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func (p fragment) render(values Values) string {
	if p.Name == "" {
		return p.Literal
	}
	raw := cmp.Or(values[p.Name], "null")
	switch {
	case !p.inString:
		return raw
	case raw == "null":
		return ""
	case raw[0] == '"':
		return raw[1 : len(raw)-1] // it is escaped already
	}
	return jsonInString.Replace(raw)
}
