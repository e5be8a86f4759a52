package textenc

import (
	"encoding/json"
	"strings"
	"unicode"
)

// List splits a list of names as a person or a database writes it: "a, b", "a b", ["a","b"] or {a,b}. An item of an array
// keeps any space inside it, and a null becomes "", so that validation rejects both.
func List(text string) (names []string) {
	text = Trim(text)
	if json.Unmarshal([]byte(text), &names) == nil {
		return names
	}
	if len(text) < 2 || text[0] != '[' && text[0] != '{' || !strings.ContainsAny(text[len(text)-1:], "]}") {
		return strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`,;|"'`, r) })
	}
	names = nil
	for item := range strings.FieldsFuncSeq(Trim(text[1:len(text)-1]), func(r rune) bool { return r == ',' }) {
		if item = Trim(item); strings.EqualFold(item, "null") {
			item = ""
		}
		names = append(names, strings.Trim(item, `"'`))
	}
	return names
}
