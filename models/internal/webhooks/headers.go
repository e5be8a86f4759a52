package webhooks

import (
	"maps"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// These belong to the connection and not to the message.
var hopByHop = []string{
	"connection", "content-encoding", "content-length", "expect", "host", "keep-alive", "proxy-authenticate",
	"proxy-authorization", "proxy-connection", "te", "trailer", "transfer-encoding", "upgrade",
}

// applyHeaders checks the custom headers, the stored ones too: a new format may reserve their names.
func applyHeaders(p *storage.Problems, w *Webhook, in WebhookInput) {
	given := maps.Clone(storage.ValueOr(in.Headers, w.secrets.Headers))
	stored := w.HeaderNames()
	for _, name := range in.KeepHeaders {
		if i := slices.IndexFunc(stored, func(old string) bool { return strings.EqualFold(old, name) }); i >= 0 {
			given[name] = w.secrets.Headers[stored[i]]
		} else {
			p.Addf("headers", "%.128s has no stored value to keep; type one", name)
		}
	}
	if len(given) > maxHeaders {
		p.Addf("headers", "give at most %d headers, not %d", maxHeaders, len(given))
		return
	}
	headers := map[string]string{}
	seen := map[string]bool{}
	for _, typed := range slices.Sorted(maps.Keys(given)) {
		name := strings.TrimSpace(typed)
		value := strings.TrimSpace(given[typed])
		lower := strings.ToLower(name)
		switch {
		case len(name) > maxHeaderName || !httpguts.ValidHeaderFieldName(name):
			p.Addf("headers", "for a name, use up to %d letters, digits and hyphens, without spaces or a colon", maxHeaderName)
		case slices.Contains(hopByHop, lower):
			p.Addf("headers", "%s belongs to the connection and cannot be set", name)
		case w.Wire().Reserves(name):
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
