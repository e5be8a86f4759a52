package importfile

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/jsonlines"
	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/internal/textenc"
)

// readJSON reads JSON Lines, or one array of objects.
func (f *File) readJSON(text string, c *columns) {
	if array := textenc.Trim(text); array[0] == '[' {
		before, _, _ := strings.Cut(text, "[")
		f.readArray(array, 1+strings.Count(before, "\n"), c)
		return
	}
	for record, err := range jsonlines.Read(strings.NewReader(text)) {
		if err != nil {
			f.Problems = append(f.Problems, Problem{record.Line, err.Error()})
			continue
		}
		f.addObject(record.Line, gjson.ParseBytes(record.JSON), c)
	}
}

func (f *File) readArray(text string, line int, c *columns) {
	if !gjson.Valid(text) {
		f.Problems = append(f.Problems, Problemf(line, "the array that starts here is not valid JSON"))
		return
	}
	counted := 0
	for _, item := range gjson.Parse(text).ForEach {
		line += strings.Count(text[counted:item.Index], "\n")
		counted = item.Index
		f.addObject(line, item, c)
	}
}

func (f *File) addObject(line int, object gjson.Result, c *columns) {
	if !object.IsObject() {
		f.Problems = append(f.Problems, Problemf(line, "each row must be a JSON object"))
		return
	}
	r := record{}
	var err error
	for member, value := range object.ForEach {
		name := c.meet(member.Str)
		if name == "" {
			continue
		}
		r[name] = textenc.Trim(jsontext.Plain(value)) // a number keeps its spelling
		switch {
		case value.Type == gjson.JSON && (name != "event_types" || !value.IsArray()):
			err = fmt.Errorf("%s: expected text, not an object or an array", name)
		case value.Type == gjson.Number:
			err = cmp.Or(err, checkNumber(name, value.Raw))
		}
	}
	if err != nil {
		f.Problems = append(f.Problems, Problemf(line, "%s", err))
		return
	}
	f.add(line, r)
}
