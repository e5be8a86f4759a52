// Package httpx holds what the API, the vendor APIs and the console share.
package httpx

import (
	"cmp"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/models"
)

// Mux is a ServeMux that can list its routes, so that a test can walk them all.
type Mux struct {
	http.ServeMux
	Patterns []string
}

// Methods lists the HTTP methods for which the request's path matches a route other than the request's own. A catch-all
// route uses it for the Allow header.
func (m *Mux) Methods(r *http.Request) (allowed []string) {
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete} {
		if _, pattern := m.Handler(&http.Request{Method: method, URL: r.URL}); pattern != r.Pattern {
			allowed = append(allowed, method)
		}
	}
	return allowed
}

// HandleFunc adds a route.
func (m *Mux) HandleFunc(pattern string, handler func(http.ResponseWriter, *http.Request)) {
	m.Patterns = append(m.Patterns, pattern)
	m.ServeMux.HandleFunc(pattern, handler)
}

var statuses = map[models.Kind]int{
	models.Internal:     http.StatusInternalServerError,
	models.Malformed:    http.StatusBadRequest,
	models.Invalid:      http.StatusUnprocessableEntity,
	models.TooLarge:     http.StatusRequestEntityTooLarge,
	models.Unauthorized: http.StatusUnauthorized,
	models.Forbidden:    http.StatusForbidden,
	models.NotFound:     http.StatusNotFound,
	models.Conflict:     http.StatusConflict,
	models.Throttled:    http.StatusTooManyRequests,
	models.Unavailable:  http.StatusServiceUnavailable,
}

// StatusOf returns the HTTP status of an error.
func StatusOf(err error) int { return statuses[models.Explain(err).Kind] }

// Refuse maps an error to an HTTP status, for all APIs and the console. It sets Retry-After, logs internal errors, and
// returns an error that is safe to show to the caller.
func Refuse(w http.ResponseWriter, r *http.Request, log *slog.Logger, err error) (int, *models.Error) {
	e := models.Explain(err)
	if _, explained := errors.AsType[*models.Error](err); !explained && pastDeadline(r) {
		log.Error("a request has passed its deadline", "route", r.Pattern, "error", err)
		e = ErrDeadline(r)
	}
	if e.Kind == models.Internal {
		log.Error("a request failed", "route", r.Pattern, "error", err)
	}
	if e.Kind == models.Throttled || e.Kind == models.Unavailable {
		seconds := max(int(e.RetryAfter.Seconds()), 1)
		w.Header().Set("Retry-After", strconv.Itoa(seconds))
	}
	return statuses[e.Kind], e
}

func WriteJSON[T any](w http.ResponseWriter, status int, contentType string, value T) {
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value) // fails only when the client has gone
}

// BearerToken returns the credential in the Authorization header, or "".
func BearerToken(r *http.Request) string {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

// Bearer authenticates the key in the Authorization header. source names the API in the audit log. It rejects a
// metrics key, which would otherwise get into the routes that need no permission.
func Bearer(store *models.Store, w http.ResponseWriter, r *http.Request, source string) (models.Caller, error) {
	caller, err := AnyBearer(store, w, r, source)
	if err == nil && caller.Role == models.RoleMetrics {
		return models.Caller{}, models.Errorf(models.Forbidden, "the metrics role may read only /metrics")
	}
	return caller, err
}

// AnyBearer is Bearer for a key of any role.
func AnyBearer(store *models.Store, w http.ResponseWriter, r *http.Request, source string) (caller models.Caller, err error) {
	if key := BearerToken(r); key != "" {
		caller, err = store.CallerOfKey(r.Context(), key, source)
	} else {
		err = models.Errorf(models.Unauthorized, "send an API key in the header Authorization: Bearer KEY")
	}
	if models.Is(err, models.Unauthorized) {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	return caller, err
}

// Repeated reports whether a query parameter has several different values, of which a list would use only the first. limit
// is exempt, because another page size does not make the result wrong.
func Repeated(query url.Values, name string) bool {
	return name != "limit" && slices.ContainsFunc(query[name], func(value string) bool { return value != "" && value != query.Get(name) })
}

// IsText reports whether s is valid UTF-8 without a NUL, which is what PostgreSQL can store.
func IsText(s string) bool { return utf8.ValidString(s) && !strings.ContainsRune(s, 0) }

// OrNull returns nil for the zero value, which JSON then shows as null.
func OrNull[T comparable](value T) *T { return jsontext.OrNull(value) }

// CutPath takes whole segments off the start of a path, and reports whether they were there.
func CutPath(path, prefix string) (rest string, found bool) {
	rest, found = strings.CutPrefix(path, prefix)
	if !found || rest != "" && rest[0] != '/' {
		return path, false
	}
	return cmp.Or(rest, "/"), true
}

// WithoutPrefix is CutPath for a request, which it copies.
func WithoutPrefix(r *http.Request, prefix string) (inner *http.Request, found bool) {
	u := *r.URL
	u.Path, found = CutPath(u.Path, prefix)
	u.RawPath, _ = CutPath(u.RawPath, prefix)
	inner = r.WithContext(r.Context())
	inner.URL = &u
	return inner, found
}
