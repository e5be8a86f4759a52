package oauth

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/tidwall/gjson"
	"golang.org/x/net/http/httpguts"

	"github.com/sealpost/sealpost/internal/outbound"
)

const (
	// defaultLifetime is assumed for a token whose provider gives no expiry.
	defaultLifetime = time.Hour
	maxLifetime     = 24 * time.Hour
)

// tokenResponse is a token endpoint's response. x/oauth2 is too strict to parse it: it relies on the Content-Type, and
// discards a good token if an unrelated field has an unexpected type.
type tokenResponse struct {
	outbound.Response
	fields gjson.Result
}

// parseTokenResponse reads JSON or a form, regardless of the Content-Type. Invalid JSON yields no fields, because its token
// may be truncated.
func parseTokenResponse(response outbound.Response) tokenResponse {
	body := bytes.TrimSpace(response.Body)
	if !bytes.HasPrefix(body, []byte("{")) {
		form, _ := url.ParseQuery(string(body)) // it keeps the pairs that it can read
		first := map[string]string{}
		for name := range form {
			first[name] = form.Get(name)
		}
		body, _ = json.Marshal(first) // strings cannot fail
	}
	if !gjson.ValidBytes(body) {
		return tokenResponse{Response: response}
	}
	return tokenResponse{response, gjson.ParseBytes(body)}
}

// text returns the first of the fields that has a string.
func (a tokenResponse) text(paths ...string) string {
	for _, path := range paths {
		if text := strings.TrimSpace(a.fields.Get(path).Str); text != "" {
			return text
		}
	}
	return ""
}

// token returns the access token, or "" if there is none that is valid in a header. token_type is ignored, because
// providers misspell or omit it.
func (a tokenResponse) token() string {
	token := a.text("access_token")
	if a.Status/100 != 2 || !httpguts.ValidHeaderFieldValue(token) {
		return ""
	}
	return token
}

// lifetime returns how long the token is valid. An absolute expiry is compared with the response's Date header, if it has
// one.
func (a tokenResponse) lifetime(now time.Time) time.Duration {
	seconds := a.fields.Get("expires_in").Float() // which also reads a string
	if seconds == 0 {
		if date, err := http.ParseTime(a.Header.Get("Date")); err == nil {
			now = date
		}
		seconds = cmp.Or(a.fields.Get("expires_on").Float(), a.fields.Get("expires_at").Float()) - float64(now.Unix())
	}
	if seconds > 0 {
		return time.Duration(min(seconds, maxLifetime.Seconds()) * float64(time.Second))
	}
	return defaultLifetime
}

// errorCode reads the fields that OAuth 2, Okta and Google's APIs use.
func (a tokenResponse) errorCode() string { return a.text("error", "errorCode", "error.status") }

// rejected reports whether the provider rejected the request. Some do that with status 200.
func (a tokenResponse) rejected() bool {
	return slices.Contains([]int{http.StatusBadRequest, http.StatusUnauthorized, http.StatusForbidden}, a.Status) ||
		a.Status/100 == 2 && a.errorCode() != ""
}

// rejectsClient reports whether the rejection may be about how the secret was sent. Few providers use invalid_client for
// that, so every code counts except those that imply a successful authentication.
func (a tokenResponse) rejectsClient() bool {
	return a.rejected() && !slices.Contains([]string{"invalid_scope", "invalid_target", "invalid_resource"}, a.errorCode())
}

// reason says why there is no token. It quotes only the error fields, because the others may hold a secret.
func (a tokenResponse) reason() string {
	description := a.text("error_description", "errorSummary", "error.message", "message")
	description, _, _ = strings.Cut(description, "Trace ID:") // Entra's ids would crowd out the other reasons
	detail := strings.Trim(a.errorCode()+": "+description, ": \r\n")
	reason := strings.TrimSpace(fmt.Sprintf("HTTP %d %s", a.Status, http.StatusText(a.Status)))
	if detail != "" {
		reason += " (" + detail + ")"
	}
	switch a.Status / 100 {
	case 2:
		reason += ", with no access token that can be used"
	case 3:
		reason += ", and redirects are not followed"
	}
	return reason
}
