package webhooks

import (
	"encoding/json"
	"fmt"
	"html"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Redacted stands where a secret was.
const Redacted = "[redacted]"

// maxHeaderBytes bounds the response headers that are kept.
const maxHeaderBytes = 8 << 10

// StatusLine names a status, such as "HTTP 404 Not Found".
func StatusLine(status int) string {
	return strings.TrimSpace(fmt.Sprintf("HTTP %d %s", status, http.StatusText(status)))
}

// RedactRequest hides the headers whose values are secrets.
func RedactRequest(w Webhook, headers []formats.Header) []formats.Header {
	format, custom := w.Wire(), w.HeaderNames()
	headers = slices.Clone(headers)
	for i, h := range headers {
		if format.SecretInHeader && h.Name == format.SignatureHeader ||
			slices.ContainsFunc(custom, func(name string) bool { return strings.EqualFold(name, h.Name) }) {
			headers[i].Value = Redacted
		}
	}
	return headers
}

// redactor hides secrets that a receiver repeats in its answer, as debug pages and echo services do.
type redactor []string

func RedactorOf(w Webhook) redactor {
	secrets := redactor{w.secrets.Secret, w.secrets.Previous}
	for _, value := range w.secrets.Headers {
		secrets = append(secrets, value)
		if _, credential, ok := strings.Cut(value, " "); ok && len(credential) >= 8 { // as in "Bearer …"
			secrets = append(secrets, credential)
		}
	}
	// Hiding every "1" or "eu" would garble the answer, and give the value away by doing so.
	return slices.DeleteFunc(secrets, func(secret string) bool { return len(secret) < 4 })
}

func (r redactor) Text(text string) string {
	for _, secret := range r {
		if len(text) < len(secret) {
			continue
		}
		quoted, _ := json.Marshal(secret)
		inJSON := string(quoted[1 : len(quoted)-1])
		for _, form := range []string{secret, inJSON, strings.ReplaceAll(inJSON, "/", `\/`), html.EscapeString(secret), url.QueryEscape(secret)} {
			text = strings.ReplaceAll(text, form, Redacted)
		}
	}
	return text
}

func (r redactor) Body(body []byte) []byte {
	if len(body) == 0 {
		return nil
	}
	text := r.Text(string(body))
	if len(text) <= outbound.MaxExcerpt {
		return []byte(text)
	}
	return textenc.TrimPartial([]byte(text[:outbound.MaxExcerpt]))
}

func (r redactor) Headers(header http.Header) (kept []formats.Header) {
	size := 0
	for _, name := range slices.Sorted(maps.Keys(header)) {
		for _, value := range header[name] {
			if name == "Set-Cookie" {
				value = Redacted
			}
			h := formats.Header{Name: r.Text(name), Value: storage.Storable(r.Text(value), 2048)}
			if size += len(h.Name) + len(h.Value); size <= maxHeaderBytes || name == "Location" && len(header[name]) == 1 {
				kept = append(kept, h)
			}
		}
	}
	return kept
}
