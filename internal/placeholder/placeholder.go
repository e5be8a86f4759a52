// Package placeholder fills {{placeholders}} with an event's values: in a JSON Template for a body, and in a Text for a
// header. Values are copied literally; placeholders inside them are not expanded.
package placeholder

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Data is the one root that has members.
const Data = "data"

// EventRoots are the roots that every template has.
var EventRoots = []string{"id", "uid", "entity_id", "type", "timestamp", "timestamp_unix", "account", Data}

const (
	MaxPlaceholders = 200
	MaxPathLength   = 16
)

// Piece is either literal text or a placeholder. A placeholder's Name is a dotted path that starts with a root.
type Piece struct{ Literal, Name string }

// Root is the first part of the name.
func (p Piece) Root() string {
	root, _, _ := strings.Cut(p.Name, ".")
	return root
}

var pathPattern = regexp.MustCompile(`^[\pL\pM\pN_$@:/-]+(\.[\pL\pM\pN_$@:/-]+)*$`)

// split splits text into pieces. unescape is applied to the text between the braces.
func split(text string, roots []string, unescape func(string) string) (pieces []Piece, err error) {
	for {
		before, rest, found := strings.Cut(text, "{{")
		if before != "" {
			pieces = append(pieces, Piece{Literal: before})
		}
		if !found {
			return pieces, nil
		}
		inside, after, closed := strings.Cut(rest, "}}")
		if !closed {
			return nil, errors.New("a placeholder starts with {{ and lacks its }}")
		}
		name, err := checkName(unescape(inside), roots)
		if err != nil {
			return nil, err
		}
		pieces = append(pieces, Piece{Name: name})
		text = after
	}
}

func checkName(typed string, roots []string) (string, error) {
	typed = strings.TrimSpace(typed)
	path := strings.Split(typed, ".")
	path[0] = strings.ToLower(path[0])
	switch {
	case !pathPattern.MatchString(typed):
		return "", fmt.Errorf("{{%.60s}} is not a placeholder; join names and positions with dots, like {{data.items.0.name}}", typed)
	case !slices.Contains(roots, path[0]):
		return "", fmt.Errorf("there is no placeholder {{%.60s}}; start it with one of %s", typed, strings.Join(roots, ", "))
	case len(path) > 1 && path[0] != Data:
		return "", fmt.Errorf("there is no placeholder {{%.60s}}; only data has members", typed)
	case len(path) > MaxPathLength:
		return "", fmt.Errorf("{{%.60s}} is too deep: the limit is %d names", typed, MaxPathLength)
	}
	return strings.Join(path, "."), nil
}

var errTooMany = fmt.Errorf("there are too many placeholders: the limit is %d", MaxPlaceholders)

// Text is plain text with placeholders.
type Text []Piece

// ParseText reads a text whose placeholders may start with any of roots.
func ParseText(text string, roots []string) (Text, error) {
	pieces, err := split(text, roots, func(inside string) string { return inside })
	if len(Text(pieces).Names()) > MaxPlaceholders {
		return nil, errTooMany
	}
	return pieces, err
}

func (t Text) Names() (names []string) {
	for _, piece := range t {
		if piece.Name != "" {
			names = append(names, piece.Name)
		}
	}
	return names
}

// String returns the text with its placeholders normalized.
func (t Text) String() string {
	return t.Fill(func(name string) string { return "{{" + name + "}}" })
}

func (t Text) Fill(value func(name string) string) string {
	var out strings.Builder
	for _, piece := range t {
		out.WriteString(piece.Literal)
		if piece.Name != "" {
			out.WriteString(value(piece.Name))
		}
	}
	return out.String()
}
