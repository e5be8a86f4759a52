package httpx

import (
	"cmp"
	"net/http"
	"strings"
)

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
