package formats

import (
	"bytes"
	"encoding/json"
	"strconv"
)

// object builds an envelope by hand, because encoding/json would rewrite the data inside it.
type object []byte

func newObject(dataSize int) object { return append(make(object, 0, dataSize+256), '{') }

// member appends a name and a value that are both JSON already.
func (o object) member(name string, value []byte) object {
	if len(o) > 1 {
		o = append(o, ',')
	}
	return append(append(append(o, name...), ':'), value...)
}

func (o object) raw(name string, value []byte) object { return o.member(`"`+name+`"`, value) }

func (o object) text(name, value string) object { return o.raw(name, encode(value)) }

func (o object) number(name string, value int64) object {
	return o.raw(name, strconv.AppendInt(nil, value, 10))
}

func (o object) close() []byte { return append(o, '}') }

// encode writes compact JSON and leaves <, > and & alone. It is given only this package's own
// types, none of which can fail to encode.
func encode[T any](value T) []byte {
	var buffer bytes.Buffer
	encoder := json.NewEncoder(&buffer)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		panic(err)
	}
	return bytes.TrimSuffix(buffer.Bytes(), []byte("\n"))
}
