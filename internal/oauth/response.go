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
	// unknownLife is how long a token is kept whose provider has not said when it expires.
	unknownLife = time.Hour
	maxLife     = 24 * time.Hour
)

// answer is what a token endpoint has sent. x/oauth2 is too strict to read it: it goes by the
// Content-Type, and drops a good token over the type of another field.
type answer struct {
	outbound.Response
	fields gjson.Result
}

// parseAnswer reads JSON or a form, whatever the label says. Broken JSON has no fields, because its token may be cut short.
func parseAnswer(response outbound.Response) answer {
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
		return answer{Response: response}
	}
	return answer{response, gjson.ParseBytes(body)}
}

// text returns the first of the fields that has a string.
func (a answer) text(paths ...string) string {
	for _, path := range paths {
		if text := strings.TrimSpace(a.fields.Get(path).Str); text != "" {
			return text
		}
	}
	return ""
}

// token is empty if the answer has none that fits into a header. Its token_type is ignored: providers misspell it or leave it out.
func (a answer) token() string {
	token := a.text("access_token")
	if a.Status/100 != 2 || !httpguts.ValidHeaderFieldValue(token) {
		return ""
	}
	return token
}

// life is how long the token lasts. A time of expiry is compared with the provider's clock, if the answer shows that.
func (a answer) life(now time.Time) time.Duration {
	seconds := a.fields.Get("expires_in").Float() // which also reads a string
	if seconds == 0 {
		if date, err := http.ParseTime(a.Header.Get("Date")); err == nil {
			now = date
		}
		seconds = cmp.Or(a.fields.Get("expires_on").Float(), a.fields.Get("expires_at").Float()) - float64(now.Unix())
	}
	if seconds > 0 {
		return time.Duration(min(seconds, maxLife.Seconds()) * float64(time.Second))
	}
	return unknownLife
}

// errorCode looks where OAuth 2, Okta and Google's APIs have it.
func (a answer) errorCode() string { return a.text("error", "errorCode", "error.status") }

// refused reports whether the provider has turned the request down. Some do that with status 200.
func (a answer) refused() bool {
	return slices.Contains([]int{http.StatusBadRequest, http.StatusUnauthorized, http.StatusForbidden}, a.Status) ||
		a.Status/100 == 2 && a.errorCode() != ""
}

// refusesClient reports whether the refusal may be about how the secret was sent. Few providers keep
// to invalid_client for that, so it rules out only the codes that come after the client is known.
func (a answer) refusesClient() bool {
	return a.refused() && !slices.Contains([]string{"invalid_scope", "invalid_target", "invalid_resource"}, a.errorCode())
}

// reason says why there is no token. It repeats only the error fields, because the rest may hold a secret.
func (a answer) reason() string {
	description := a.text("error_description", "errorSummary", "error.message", "message")
	description, _, _ = strings.Cut(description, "Trace ID:") // Entra's ids would crowd out the other answers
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
