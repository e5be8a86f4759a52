package webhooks

import (
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/ownformats"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// The limits on lists, headers and PEM. Those on numbers are tags of WebhookInput, and those on text are in its apply.
const (
	maxPatterns    = 500
	maxHeaderValue = 4096
	maxAccepted    = 20
	maxChannels    = 10
	maxPEM         = 32 << 10
)

// checkRange checks a number against the tags minimum and maximum of the input's field with that JSON name.
func checkRange(p *storage.Problems, name string, value int) int {
	for field := range reflect.TypeFor[WebhookInput]().Fields() {
		jsonName, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		low, _ := strconv.Atoi(field.Tag.Get("minimum")) // a missing tag is 0
		high, err := strconv.Atoi(field.Tag.Get("maximum"))
		if jsonName == name && err == nil {
			return p.Between(name, value, low, high)
		}
	}
	panic("WebhookInput has no field " + name + " with a maximum")
}

func applyFormat(c storage.Conn, p *storage.Problems, w *Webhook, given *string) (formatExists bool, err error) {
	name := storage.ValueOr(given, w.Format)
	format, err := ownformats.Find(c, name)
	if err != nil {
		return false, err
	}
	if format != nil {
		w.Format = format.Name
		w.loadedFormat = format
		return true, nil
	}
	settings, err := settings.Load(c)
	p.Addf("format", "there is no format %.40q; use one of %s", name, formats.Names(settings.KnownFormats()))
	return false, err
}

func checkPatterns(p *storage.Problems, given []string) (patterns []string) {
	if len(given) == 0 || len(given) > maxPatterns {
		p.Addf("event_types", "choose at least one type and at most %d, or * for all", maxPatterns)
		return nil
	}
	for _, text := range given {
		pattern, err := scope.TypePattern(text)
		if err != nil {
			p.Check("event_types", err)
			return nil
		}
		if !slices.Contains(patterns, pattern) {
			patterns = append(patterns, pattern)
		}
	}
	return patterns
}

func checkStatuses(p *storage.Problems, statuses []int) []int {
	outOfRange := func(status int) bool { return status < http.StatusOK || status > maxStatus }
	if len(statuses) > maxAccepted || slices.ContainsFunc(statuses, outOfRange) {
		p.Addf("accept_statuses", "enter at most %d statuses, each from 200 to %d", maxAccepted, maxStatus)
	}
	return slices.Compact(slices.Sorted(slices.Values(statuses)))
}
