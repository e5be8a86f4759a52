package httpx

import (
	"errors"
	"reflect"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/timetext"
	"github.com/sealpost/sealpost/models"
)

// Time parses a field or parameter in any format that timetext knows. A time without a zone is in the assumed zone, or is
// rejected if that is nil. Empty text gives the zero time.
func Time(field, text string, assumed *time.Location) (time.Time, error) {
	if strings.TrimSpace(text) == "" {
		return time.Time{}, nil
	}
	t, err := timetext.ParseIn(text, assumed)
	if errors.Is(err, timetext.ErrUnreadable) && assumed != nil {
		return t, models.InvalidField(field, "enter a date like 2026-03-04, or a time like 2026-03-04 09:15")
	}
	if err != nil {
		return t, models.InvalidField(field, "%s", err)
	}
	return t, nil
}

// normalizeTimes rewrites the members that T decodes as time.Time to RFC 3339, the only format that encoding/json reads.
func normalizeTimes[T any](object []byte) (normalized []byte, err error) {
	var members []string
	gjson.ParseBytes(object).ForEach(func(name, value gjson.Result) bool {
		if field, ok := timeField[T](name.Str); ok && value.Type != gjson.Null {
			text := value.Str
			if text == "" {
				text = value.Raw // a number keeps all of its digits
			}
			var t time.Time
			t, err = Time(field, text, nil)
			value.Raw = `"` + t.Format(time.RFC3339Nano) + `"`
		}
		members = append(members, name.Raw+":"+value.Raw)
		return err == nil
	})
	return []byte("{" + strings.Join(members, ",") + "}"), err
}

// timeField returns the JSON name of T's field for a member, if that field is a time.
func timeField[T any](member string) (string, bool) {
	for _, field := range reflect.VisibleFields(reflect.TypeFor[T]()) {
		name := jsonName(field)
		if field.Type == reflect.TypeFor[time.Time]() && strings.EqualFold(name, member) {
			return name, true
		}
	}
	return "", false
}
