package api

import (
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/textenc"
)

// readOnly lists the members of a route's response that its body does not have. The first is the marker, such as id: a
// body that has it is a response which is being sent back. In any other body a read-only member is an error, so that
// PATCH {"paused": true} does not seem to work.
type readOnly []string

func readOnlyOf[B, R any](method string) (names readOnly) {
	if method != http.MethodPut && method != http.MethodPatch {
		return nil
	}
	writable := memberNames[B]()
	return slices.DeleteFunc(memberNames[R](), func(name string) bool { return slices.Contains(writable, name) })
}

func memberNames[T any]() (names []string) {
	for _, field := range reflect.VisibleFields(reflect.TypeFor[T]()) {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" && name != "-" {
			names = append(names, name)
		}
	}
	return names
}

// strip removes the read-only members from a body that has the marker. Any other body is left for the decoder.
func (names readOnly) strip(body []byte) []byte {
	if len(names) == 0 {
		return body
	}
	text := textenc.Decode(body)
	if !gjson.ValidBytes(text) || !gjson.GetBytes(text, names[0]).Exists() {
		return body
	}
	var kept []string
	for name, value := range gjson.ParseBytes(text).ForEach {
		if !slices.Contains(names, name.Str) {
			kept = append(kept, name.Raw+":"+value.Raw)
		}
	}
	return []byte("{" + strings.Join(kept, ",") + "}")
}

func (names readOnly) describe() string {
	if len(names) == 0 {
		return ""
	}
	return "A response can be sent back as it is. If the body has " + names[0] + ", these members are ignored: " + strings.Join(names, ", ")
}
