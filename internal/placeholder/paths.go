package placeholder

import (
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
)

// Values maps each placeholder's name to its value as JSON, or to "" if the event lacks it.
type Values map[string]string

// Paths is a trie of the data paths that placeholders use, so that one pass over the data finds them all. The zero value is
// empty.
type Paths struct {
	// name is set if a placeholder ends here. Its output is then at most weight times the size of its value.
	name    string
	weight  int
	members map[string]*Paths
}

// Add adds a placeholder. It ignores those whose root is not data.
func (p *Paths) Add(name string) { p.add(name, 0) }

func (p *Paths) add(name string, weight int) {
	path := strings.Split(name, ".")
	if path[0] != Data {
		return
	}
	for _, member := range path[1:] {
		if p.members == nil {
			p.members = map[string]*Paths{}
		}
		if p.members[member] == nil {
			p.members[member] = &Paths{}
		}
		p = p.members[member]
	}
	p.name = name
	p.weight += weight
}

// copies returns the maximum number of times that any byte of the data is written.
func (p *Paths) copies() (most int) {
	for _, member := range p.members {
		most = max(most, member.copies())
	}
	return p.weight + most
}

// Pick looks the paths up in data, which must be compact, valid JSON, and adds the results to values.
func (p *Paths) Pick(data []byte, values Values) {
	if p.name != "" || len(p.members) > 0 {
		p.pick(string(data), values)
	}
}

// With duplicate member names the last one wins, as in JSON.parse.
func (p *Paths) pick(raw string, values Values) {
	if p.name != "" {
		values[p.name] = raw
	}
	container := gjson.Parse(raw)
	if len(p.members) == 0 || container.Type != gjson.JSON {
		return
	}
	isArray := container.IsArray()
	found := map[*Paths]string{}
	for key, value := range container.ForEach {
		if isArray {
			key.Str = strconv.Itoa(int(key.Num))
		}
		if member := p.members[key.Str]; member != nil {
			found[member] = value.Raw
		}
	}
	for member, raw := range found {
		member.pick(raw, values)
	}
}
