package formats

import (
	"strconv"

	"github.com/sealpost/sealpost/internal/jsontext"
)

// jsonObject builds a JSON object by appending. encoding/json would validate and rewrite the event data inside it.
type jsonObject []byte

func newObject(dataSize int) jsonObject { return append(make(jsonObject, 0, dataSize+256), '{') }

// member appends a name and a value that are both JSON already.
func (o jsonObject) member(name string, value []byte) jsonObject {
	if len(o) > 1 {
		o = append(o, ',')
	}
	return append(append(append(o, name...), ':'), value...)
}

func (o jsonObject) raw(name string, value []byte) jsonObject { return o.member(`"`+name+`"`, value) }

func (o jsonObject) text(name, value string) jsonObject { return o.raw(name, encode(value)) }

func (o jsonObject) number(name string, value int64) jsonObject {
	return o.raw(name, strconv.AppendInt(nil, value, 10))
}

func (o jsonObject) close() []byte { return append(o, '}') }

// encode writes compact JSON and leaves <, > and & alone. It is given only this package's own
// types, none of which can fail to encode.
func encode[T any](value T) []byte {
	text, err := jsontext.Marshal(value)
	if err != nil {
		panic(err)
	}
	return text
}
