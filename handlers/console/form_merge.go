package console

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"reflect"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// An edit form posts all of its values, perhaps long after it was rendered. To avoid undoing other people's changes, it
// carries a digest of each original value, and gets a three-way merge with what is stored now. The struct tag `edit` names
// the values to merge. Fields with the same name, such as a scope's type and its domain, are merged as one value. A struct
// tagged ",inline" has tags of its own.

// withSecrets is a form that can overwrite stored values that it never shows.
type withSecrets interface {
	// SecretFingerprints returns a fingerprint of each such value, by `edit` name.
	SecretFingerprints() map[string]string
}

// fingerprintSuffix distinguishes the key of a value's fingerprint from that of its digest.
const fingerprintSuffix = ".secret"

// recordOriginal records the values that an edit form is about to be rendered with.
func recordOriginal[Form any](c *requestContext, stored Form) {
	c.original = digestsOf(stored).Encode()
}

// merge replaces each posted value that the user has not changed with the stored one. It returns a Conflict for values
// that both the user and someone else have changed. Submitting the form again after that overwrites the other change.
func merge[Form any](c *requestContext, posted *Form, stored Form) error {
	original, err := url.ParseQuery(c.field(views.OriginalField))
	recordOriginal(c, stored)
	if err != nil {
		return models.Errorf(models.Malformed, "the form is damaged; nothing was saved, so check it and save again")
	}
	mine, theirs := digestsOf(*posted), digestsOf(stored)
	targets, sources := editedValues(reflect.ValueOf(posted).Elem()), editedValues(reflect.ValueOf(stored))
	var conflicts []models.FieldError
	for _, name := range slices.Sorted(maps.Keys(targets)) {
		switch was, secret := original.Get(name), name+fingerprintSuffix; {
		case was == "":
		case mine.Get(name) == was:
			for i, field := range targets[name] {
				field.Set(sources[name][i])
			}
		case theirs.Get(name) != was && theirs.Get(name) != mine.Get(name):
			conflicts = append(conflicts, models.FieldError{Field: name, Message: describeConflict(sources[name])})
		case original.Get(secret) != theirs.Get(secret):
			conflicts = append(conflicts, models.FieldError{Field: name, Message: describeConflict(nil)})
		}
	}
	if conflicts == nil {
		return nil
	}
	return &models.Error{Kind: models.Conflict, Message: "someone else has changed this since you opened the form", Fields: conflicts}
}

func describeConflict(stored []reflect.Value) string {
	const advice = " since you opened the form. Save again to replace that with yours"
	var texts []string
	for _, field := range stored {
		if field.Kind() == reflect.String || field.Kind() == reflect.Slice {
			texts = append(texts, strings.Fields(normalizedValue(field))...)
		}
	}
	const longest = 200
	if text := strings.Join(texts, " "); text != "" && len(text) <= longest {
		return "someone else has changed this to “" + text + "”" + advice
	}
	return "someone else has changed this" + advice
}

func editedValues(form reflect.Value) map[string][]reflect.Value {
	values := map[string][]reflect.Value{}
	for field, value := range form.Fields() {
		switch name := field.Tag.Get("edit"); name {
		case "":
		case ",inline":
			maps.Copy(values, editedValues(value))
		default:
			values[name] = append(values[name], value)
		}
	}
	return values
}

func digestsOf[Form any](form Form) url.Values {
	digests := url.Values{}
	for name, fields := range editedValues(reflect.ValueOf(form)) {
		hash := sha256.New()
		for _, field := range fields {
			fmt.Fprintf(hash, "%q", normalizedValue(field))
		}
		digests.Set(name, fmt.Sprintf("%.8x", hash.Sum(nil)))
	}
	if form, has := any(form).(withSecrets); has {
		for name, fingerprint := range form.SecretFingerprints() {
			digests.Set(name+fingerprintSuffix, fingerprint)
		}
	}
	return digests
}

// normalizedValue normalizes what a round trip through the browser can change: line endings, JSON indentation and the order of
// checkboxes.
func normalizedValue(field reflect.Value) string {
	switch value := field.Interface().(type) {
	case []string:
		return strings.Join(slices.Sorted(slices.Values(value)), " ")
	case string:
		var compact bytes.Buffer
		if json.Compact(&compact, []byte(value)) == nil {
			return compact.String()
		}
		return strings.TrimSpace(strings.ReplaceAll(value, "\r\n", "\n"))
	default:
		return fmt.Sprintf("%#v", value)
	}
}
