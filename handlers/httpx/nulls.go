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

// checkNulls runs after decoding, because encoding/json reads a null as 0 or "". It rejects a null in an array, and
// deletes one from a map of strings. It skips raw JSON, such as an event's data.
func checkNulls[T any](object []byte, decoded *T) (err error) {
	if !bytes.Contains(object, []byte("null")) {
		return nil
	}
	gjson.ParseBytes(object).ForEach(func(name, value gjson.Result) bool {
		if value.Type == gjson.JSON && dropNulls(value, memberOf(reflect.ValueOf(decoded).Elem(), name)) {
			err = models.InvalidField(fmt.Sprintf("%.*s", maxQuotedName, name.Str), "remove the null from the array")
		}
		return err == nil
	})
	return err
}

// dropNulls deletes the nulls from the maps in decoded. It stops at a null in an array.
func dropNulls(value gjson.Result, decoded reflect.Value) (inArray bool) {
	if !decoded.IsValid() || decoded.Type() == reflect.TypeFor[json.RawMessage]() || value.Type != gjson.JSON {
		return false
	}
	if decoded.Kind() == reflect.Pointer {
		return dropNulls(value, decoded.Elem())
	}
	if strings.HasPrefix(decoded.Type().Name(), "Nullable[") {
		return dropNulls(value, decoded.FieldByName("Value"))
	}
	texts, _ := reflect.TypeAssert[map[string]string](decoded)
	value.ForEach(func(name, member gjson.Result) bool {
		if member.Type == gjson.Null {
			delete(texts, name.Str)
			inArray = value.IsArray()
		} else {
			inArray = dropNulls(member, memberOf(decoded, name))
		}
		return !inArray
	})
	return inArray
}

// memberOf returns the field, map entry or slice item that a JSON member was decoded into, or the zero Value.
func memberOf(decoded reflect.Value, name gjson.Result) reflect.Value {
	switch decoded.Kind() {
	case reflect.Slice:
		if i := int(name.Num); i < decoded.Len() {
			return decoded.Index(i)
		}
	case reflect.Map:
		if key := reflect.ValueOf(name.Str); key.Type() == decoded.Type().Key() {
			return decoded.MapIndex(key)
		}
	case reflect.Struct:
		for _, field := range reflect.VisibleFields(decoded.Type()) {
			if field.IsExported() && !field.Anonymous && strings.EqualFold(jsonName(field), name.Str) {
				member, _ := decoded.FieldByIndexErr(field.Index) // zero behind a nil pointer
				return member
			}
		}
	}
	return reflect.Value{}
}
