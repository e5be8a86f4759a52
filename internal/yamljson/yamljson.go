// Package yamljson converts between JSON and YAML. It keeps the order of members and the spelling of numbers and escapes,
// because a format's body is signed byte for byte. What YAML cannot spell is written as JSON text with the tag !json.
package yamljson

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
	"go.yaml.in/yaml/v3"

	"github.com/sealpost/sealpost/internal/jsontext"
)

const jsonTag = "!json"

var jsonNumber = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?$`)

// ToYAML converts valid JSON.
func ToYAML(text []byte) ([]byte, error) {
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	err := errors.Join(encoder.Encode(nodeOf(gjson.ParseBytes(jsontext.WithoutSpace(text)))), encoder.Close())
	return out.Bytes(), err
}

func nodeOf(value gjson.Result) *yaml.Node {
	verbatim := &yaml.Node{Kind: yaml.ScalarNode, Tag: jsonTag, Value: value.Raw, Style: yaml.SingleQuotedStyle}
	switch {
	case value.IsObject():
		node := &yaml.Node{Kind: yaml.MappingNode}
		seen := map[string]bool{}
		for name, member := range value.ForEach {
			if seen[name.Str] || name.Raw != quote(name.Str) {
				return verbatim
			}
			seen[name.Str] = true
			node.Content = append(node.Content, stringNode(name.Str), nodeOf(member))
		}
		return node
	case value.IsArray():
		node := &yaml.Node{Kind: yaml.SequenceNode}
		for _, item := range value.ForEach {
			node.Content = append(node.Content, nodeOf(item))
		}
		return node
	case value.Type != gjson.String:
		return &yaml.Node{Kind: yaml.ScalarNode, Value: value.Raw}
	case value.Raw != quote(value.Str):
		return verbatim
	}
	return stringNode(value.Str)
}

// oldBoolean matches what YAML 1.1 tools take for true or false.
var oldBoolean = regexp.MustCompile(`(?i)^(y|n|yes|no|on|off)$`)

func stringNode(text string) *yaml.Node {
	node := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}
	awkwardLines := strings.TrimSpace(text) != text || strings.ContainsAny(text, "\t\u0085\u2028\u2029")
	if awkwardLines || text == "<<" || jsonNumber.MatchString(text) || oldBoolean.MatchString(text) {
		node.Style = yaml.DoubleQuotedStyle
	}
	return node
}

func quote(text string) string {
	quoted, _ := jsontext.Marshal(text) // a string always encodes
	return string(quoted)
}

// ToJSON converts one YAML document. JSON is returned as it is. An error names its line.
func ToJSON(text []byte, limit int) ([]byte, error) {
	if json.Valid(text) {
		return text, nil
	}
	var document, next yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
		return nil, errors.New("it is empty")
	} else if err != nil {
		return nil, errors.New(strings.TrimPrefix(err.Error(), "yaml: "))
	}
	if err := decoder.Decode(&next); err == nil && next.Content[0].ShortTag() != "!!null" || err != nil && !errors.Is(err, io.EOF) {
		return nil, errors.New("there is more after the first document; keep everything in one")
	}
	w := writer{limit: limit}
	err := w.write(document.Content[0], 0)
	return w.Bytes(), err
}

// maxDepth ends an alias that refers to itself.
const maxDepth = 200

type writer struct {
	bytes.Buffer
	limit int
}

func (w *writer) write(node *yaml.Node, depth int) error {
	if w.Len() > w.limit || depth > maxDepth {
		return fmt.Errorf("line %d: the document is too large or too deep", node.Line)
	}
	switch node.Kind {
	case yaml.AliasNode:
		return w.write(node.Alias, depth+1)
	case yaml.ScalarNode:
		text, err := scalar(node)
		w.WriteString(text)
		return err
	case yaml.MappingNode:
		return w.writeMapping(node, depth)
	}
	w.WriteByte('[')
	for i, item := range node.Content {
		if i > 0 {
			w.WriteByte(',')
		}
		if err := w.write(item, depth+1); err != nil {
			return err
		}
	}
	w.WriteByte(']')
	return nil
}

func (w *writer) writeMapping(node *yaml.Node, depth int) error {
	w.WriteByte('{')
	seen := map[string]bool{}
	for pair := range slices.Chunk(node.Content, 2) {
		name := pair[0]
		switch {
		case name.Kind != yaml.ScalarNode:
			return fmt.Errorf(`line %d: put quotes around a value that starts with a placeholder, like "{{data}}"`, name.Line)
		case name.ShortTag() == "!!merge":
			return fmt.Errorf("line %d: << is not supported; write the members out, or use an alias for the whole value", name.Line)
		case seen[name.Value]:
			return fmt.Errorf("line %d: %.80q is given twice", name.Line, name.Value)
		case len(seen) > 0:
			w.WriteByte(',')
		}
		seen[name.Value] = true
		w.WriteString(quote(name.Value) + ":")
		if err := w.write(pair[1], depth+1); err != nil {
			return err
		}
	}
	w.WriteByte('}')
	return nil
}

func scalar(node *yaml.Node) (string, error) {
	switch tag := node.ShortTag(); {
	case node.Style == 0 && jsonNumber.MatchString(node.Value), tag == jsonTag && json.Valid([]byte(node.Value)):
		return node.Value, nil
	case tag == "!!null":
		return "null", nil
	case tag == "!!bool":
		return strings.ToLower(node.Value), nil
	case tag == "!!str", tag == "!!timestamp":
		return quote(node.Value), nil
	}
	return "", fmt.Errorf("line %d: JSON has no such value as %.40q; write a number in plain digits, and put quotes around text", node.Line, node.Value)
}
