package webhooks

import (
	"maps"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// applyHeaders checks the custom headers, including stored ones, because a new format may reserve their names. A stored
// header may stay if an operator's format has reserved its name since.
func applyHeaders(p *storage.Problems, old Webhook, w *Webhook, in WebhookInput) {
	given := maps.Clone(storage.ValueOr(in.Headers, w.secrets.Headers))
	stored := w.HeaderNames()
	for _, name := range in.KeepHeaders {
		if i := slices.IndexFunc(stored, func(old string) bool { return strings.EqualFold(old, name) }); i >= 0 {
			given[name] = w.secrets.Headers[stored[i]]
		} else {
			p.Addf("headers", "%.128s has no stored value to keep; type one", name)
		}
	}
	if in.MergeHeaders {
		given = mergeHeaders(w.secrets.Headers, given, in.DropHeaders)
	}
	if len(given) > formats.MaxHeaders {
		p.Addf("headers", "give at most %d headers, not %d", formats.MaxHeaders, len(given))
		return
	}
	headers := map[string]string{}
	seen := map[string]bool{}
	for _, typed := range slices.Sorted(maps.Keys(given)) {
		name := strings.TrimSpace(typed)
		value := strings.TrimSpace(given[typed])
		lower := strings.ToLower(name)
		switch err := formats.CheckHeaderName(name); {
		case err != nil:
			p.Check("headers", err)
		case w.Wire().Reserves(name) && (w.Format != old.Format || !old.HasHeader(name)):
			p.Addf("headers", "%s is set by the %s format; remove it", name, w.Format)
		case seen[lower]:
			p.Addf("headers", "%s is given twice", name)
		case len(value) > maxHeaderValue || !httpguts.ValidHeaderFieldValue(value):
			p.Addf("headers", "the value of %s must be one line of at most %d characters", name, maxHeaderValue)
		default:
			headers[name] = value
			seen[lower] = true
		}
	}
	w.secrets.Headers = headers
}

func mergeHeaders(stored, given map[string]string, drop []string) map[string]string {
	merged := map[string]string{}
	maps.Copy(merged, stored)
	for _, typed := range slices.AppendSeq(slices.Clone(drop), maps.Keys(given)) {
		maps.DeleteFunc(merged, func(name, _ string) bool { return strings.EqualFold(name, strings.TrimSpace(typed)) })
	}
	maps.Copy(merged, given)
	return merged
}

// HasHeader reports whether the webhook has a custom header of this name, in any letter case.
func (w Webhook) HasHeader(name string) bool {
	return slices.ContainsFunc(w.HeaderNames(), func(custom string) bool { return strings.EqualFold(custom, name) })
}

// withCustomHeaders adds the custom headers. One may replace User-Agent, or a header that an operator's format has gained
// since it was set, but never a header of the signature.
func withCustomHeaders(headers []formats.Header, w *Webhook) []formats.Header {
	for _, name := range w.HeaderNames() {
		custom := formats.Header{Name: name, Value: w.secrets.Headers[name]}
		if w.format().VerifiesWith(name) {
			continue
		}
		if strings.EqualFold(name, "User-Agent") { // net/http adds its own unless it finds this form
			custom.Name = "User-Agent"
		}
		headers = append(withoutHeader(headers, name), custom)
	}
	if w.secrets.OAuth2.TokenURL != "" { // the token is put in as the request is sent
		headers = append(withoutHeader(headers, "Authorization"), formats.Header{Name: "Authorization", Value: Redacted})
	}
	return headers
}

func withoutHeader(headers []formats.Header, name string) []formats.Header {
	return slices.DeleteFunc(headers, func(h formats.Header) bool { return strings.EqualFold(h.Name, name) })
}
