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

const (
	// These bound the response headers that are kept: all of them, and each value.
	maxHeaderBytes = 8 << 10
	maxKeptValue   = 2 << 10
	// Hiding every "1" or "eu" would garble the response, and so reveal the value.
	minHiddenSecret = 4
	// minCredential is the length from which the second word of a value, as in "Bearer …", is hidden by itself too.
	minCredential = 8
)

// StatusLine names a status, such as "HTTP 404 Not Found".
func StatusLine(status int) string {
	return strings.TrimSpace(fmt.Sprintf("HTTP %d %s", status, http.StatusText(status)))
}

// RedactRequest hides the headers whose values are secrets.
func RedactRequest(w Webhook, headers []formats.Header) []formats.Header {
	format := w.Wire()
	customNames := w.HeaderNames()
	headers = slices.Clone(headers)
	for i, h := range headers {
		holdsSecret := format.SecretInHeader && h.Name == format.SignatureHeader
		custom := slices.ContainsFunc(customNames, func(name string) bool { return strings.EqualFold(name, h.Name) })
		if holdsSecret || custom {
			headers[i].Value = Redacted
		}
	}
	return headers
}

// Redactor hides secrets that a receiver repeats in its response, as debug pages and echo services do.
type Redactor []string

// RedactorOf returns the Redactor of a webhook's secrets and custom headers, and of the tokens that it has sent.
func RedactorOf(w Webhook, tokens ...string) Redactor {
	secrets := append(Redactor{w.secrets.Secret, w.secrets.Previous}, tokens...)
	if c := w.secrets.OAuth2; c.ClientSecret != "" {
		secrets = append(secrets, c.Secrets()...)
	}
	if w.HidesURL() {
		secrets = append(secrets, secretsInURL(w.secrets.URL)...)
	}
	for _, value := range w.secrets.Headers {
		secrets = append(secrets, value)
		if _, credential, ok := strings.Cut(value, " "); ok && len(credential) >= minCredential {
			secrets = append(secrets, credential)
		}
		secrets = append(secrets, basicSecrets(value)...)
	}
	return newRedactor(secrets)
}

func newRedactor(secrets []string) Redactor {
	return slices.DeleteFunc(secrets, func(secret string) bool { return len(secret) < minHiddenSecret })
}

// minURLToken is the length from which a part of a hidden URL is hidden by itself too. Words such as "webhooks" are shorter.
const minURLToken = 12

// secretsInURL returns all that follows the host, and each long part of that.
func secretsInURL(typed string) []string {
	u, err := url.Parse(outbound.EscapeURL(typed))
	if err != nil {
		return []string{typed}
	}
	parts := strings.Split(u.Path, "/")
	for _, values := range u.Query() {
		parts = append(parts, values...)
	}
	parts = slices.DeleteFunc(parts, func(part string) bool { return len(part) < minURLToken })
	return append([]string{strings.TrimPrefix(u.RequestURI(), "/")}, parts...)
}

// Text hides each secret as it is, and as JSON, HTML or a URL would escape it.
func (r Redactor) Text(text string) string {
	for _, secret := range r {
		if len(text) < len(secret) {
			continue
		}
		quoted, _ := json.Marshal(secret)
		inJSON := string(quoted[1 : len(quoted)-1])
		inPHPJSON := strings.ReplaceAll(inJSON, "/", `\/`)
		for _, form := range []string{secret, inJSON, inPHPJSON, html.EscapeString(secret), url.QueryEscape(secret)} {
			text = strings.ReplaceAll(text, form, Redacted)
		}
	}
	return text
}

// Body is Text for a response body, which it also cuts to the length that is kept.
func (r Redactor) Body(body []byte) []byte {
	if len(body) == 0 {
		return nil
	}
	text := r.Text(string(body))
	if len(text) <= outbound.MaxExcerpt {
		return []byte(text)
	}
	return textenc.TrimPartial([]byte(text[:outbound.MaxExcerpt]))
}

// Headers returns as many response headers as are kept, and always the target of a redirect.
func (r Redactor) Headers(header http.Header) (kept []formats.Header) {
	size := 0
	for _, name := range slices.Sorted(maps.Keys(header)) {
		for _, value := range header[name] {
			if name == "Set-Cookie" {
				value = Redacted
			}
			h := formats.Header{Name: r.Text(name), Value: storage.SanitizeText(r.Text(value), maxKeptValue)}
			size += len(h.Name) + len(h.Value)
			redirectTarget := name == "Location" && len(header[name]) == 1
			if size <= maxHeaderBytes || redirectTarget {
				kept = append(kept, h)
			}
		}
	}
	return kept
}
