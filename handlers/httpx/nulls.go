package httpx

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/models"
)

// refuseNullItems finds a null in one of T's arrays, which encoding/json reads as 0 or "". It does not
// look into JSON that is kept as it is, such as an event's data.
func refuseNullItems[T any](object []byte) (err error) {
	if !bytes.Contains(object, []byte("null")) {
		return nil
	}
	gjson.ParseBytes(object).ForEach(func(name, value gjson.Result) bool {
		if value.Type == gjson.JSON && hasNullItem(value, memberType(reflect.TypeFor[T](), name.Str)) {
			err = models.InvalidField(fmt.Sprintf("%.*s", maxQuotedName, name.Str), "remove the null from the array")
		}
		return err == nil
	})
	return err
}

func hasNullItem(value gjson.Result, t reflect.Type) (found bool) {
	if t == nil || t == reflect.TypeFor[json.RawMessage]() || value.Type != gjson.JSON {
		return false
	}
	if t.Kind() == reflect.Pointer {
		return hasNullItem(value, t.Elem())
	}
	if strings.HasPrefix(t.Name(), "Nullable[") {
		inner, _ := t.FieldByName("Value")
		return hasNullItem(value, inner.Type)
	}
	value.ForEach(func(name, member gjson.Result) bool {
		found = value.IsArray() && member.Type == gjson.Null || hasNullItem(member, memberType(t, name.Str))
		return !found
	})
	return found
}

// memberType returns the type that a member or an item of t is read into, or nil if there is none.
func memberType(t reflect.Type, name string) reflect.Type {
	switch t.Kind() {
	case reflect.Slice, reflect.Map:
		return t.Elem()
	case reflect.Struct:
		for field := range t.Fields() {
			if !field.Anonymous && strings.EqualFold(jsonName(field), name) {
				return field.Type
			}
		}
		for field := range t.Fields() {
			if !field.Anonymous {
				continue
			}
			if promoted := memberType(field.Type, name); promoted != nil {
				return promoted
			}
		}
	}
	return nil
}
