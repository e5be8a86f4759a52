package history

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// summaryInput holds the columns of an event from which lists build its one-line summary, Event.About.
type summaryInput struct {
	id                        int64
	certID, entityID, domains string
	reported                  bool
	// data is empty for a large event.
	data []byte
}

// The limits on a summary: its number of parts, the characters in each, and the JSON members that are examined.
const (
	summaryParts      = 2
	summaryPartLength = 48
	summaryMembers    = 300
)

// summary describes an event in a few words: the value that a search matched, its domains, or its ids.
func (s summaryInput) summary(query terms.Query) string {
	if string(s.data) == "null" {
		return "Erased"
	}
	fields := fieldsOf(s.data)
	domains := strings.Fields(s.domains)
	var parts []string
	searched := slices.IndexFunc(domains, func(name string) bool { return query.Matches(terms.Document{Labels: []string{name}}) })
	if len(query) > 0 && searched < 0 {
		if i := slices.IndexFunc(fields, func(f field) bool { return query.MatchesValue(f.value) }); i >= 0 {
			parts = append(parts, fields[i].String())
		}
	}
	if len(domains) == 1 {
		parts = append(parts, domains[0])
	} else if len(domains) > 1 {
		parts = append(parts, fmt.Sprintf("%s and %d more", domains[max(searched, 0)], len(domains)-1))
	}
	if s.reported && len(domains) > 0 {
		return strings.Join(parts, " · ") // the rest of a report's data is the same in all of them
	}
	if s.entityID != "" && !slices.ContainsFunc(fields, func(f field) bool { return f.text() == s.entityID }) {
		parts = append(parts, shorten(s.entityID))
	}
	slices.SortStableFunc(fields, func(a, b field) int { return a.rank - b.rank })
	for _, f := range fields {
		if len(parts) >= summaryParts || f.rank == rankOther && len(parts) > 0 {
			break
		}
		if !slices.Contains(parts, f.String()) && !slices.Contains(domains, strings.ToLower(f.text())) {
			parts = append(parts, f.String())
		}
	}
	if len(parts) == 0 && s.certID != "" {
		return "certificate " + shorten(s.certID)
	}
	return strings.Join(parts[:min(len(parts), summaryParts)], " · ")
}

// field is a string or a number in an event's data.
type field struct {
	path  string
	value gjson.Result
	rank  int
}

func (f field) text() string {
	if f.value.Type == gjson.Number {
		return f.value.Raw
	}
	return f.value.Str
}

func (f field) String() string { return shorten(f.path) + ": " + shorten(f.text()) }

// The ranks of fields, the most informative first.
const (
	rankID = iota
	rankLabel
	rankOther
)

// rankOf ranks a field by the last word of its path, as in order.id, order_id or orderId.
func rankOf(path string) int {
	switch strings.ToLower(path[strings.LastIndexAny(path, "._-")+1:]) {
	case "id", "uid", "uuid", "number", "ref", "reference":
		return rankID
	case "name", "email", "title", "subject":
		return rankLabel
	}
	if strings.HasSuffix(path, "Id") || strings.HasSuffix(path, "Number") {
		return rankID
	}
	return rankOther
}

// fieldsOf returns the fields among the first members of the data, in their order.
func fieldsOf(data []byte) (fields []field) {
	membersLeft := summaryMembers
	var visit func(value gjson.Result, path string)
	visit = func(value gjson.Result, path string) {
		membersLeft--
		if value.Type == gjson.Number || strings.TrimSpace(value.Str) != "" {
			fields = append(fields, field{path, value, rankOf(path)})
		} else if value.Type == gjson.JSON {
			value.ForEach(func(name, member gjson.Result) bool {
				visit(member, extendPath(path, name.Str))
				return membersLeft > 0
			})
		}
	}
	visit(gjson.ParseBytes(data), "")
	return fields
}

// extendPath appends a member's name to a path, or nothing for an array item. A path that gets too long restarts at the
// name.
func extendPath(path, name string) string {
	name = name[:min(len(name), summaryPartLength)]
	if name == "" {
		return path
	}
	if path == "" || len(path)+len(name) >= summaryPartLength {
		return name
	}
	return path + "." + name
}

func shorten(text string) string {
	text = storage.Printable(storage.SanitizeText(text, 4*summaryPartLength))
	text = strings.Join(strings.Fields(text), " ")
	return textenc.Shortener{Limit: summaryPartLength, Head: summaryPartLength - 1}.Shorten(text)
}
