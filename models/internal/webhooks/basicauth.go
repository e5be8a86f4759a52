package webhooks

import (
	"encoding/base64"
	"maps"
	"net/url"
	"regexp"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/internal/weburl"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// A URL is shown with every delivery. So its user name and password are moved into a custom header, whose value is a secret.

const (
	authorization = "Authorization"
	basicScheme   = "Basic "
)

// cutCredentials returns the URL without its user name and password, and the header value that they become, or "".
func cutCredentials(p *storage.Problems, given *string, stored string) (bare *string, header string) {
	if given == nil || *given == stored {
		return given, ""
	}
	text, info := weburl.CutUserInfo(textenc.Trim(*given))
	if passwordCutShort(text, info != "") {
		p.Addf("url", "percent-encode each /, ? and # in the user name and password; if there are none, write the @ as %%40")
		return &text, ""
	}
	if info == "" {
		return &text, ""
	}
	escapedUser, escapedPassword, _ := strings.Cut(info, ":")
	user, userErr := url.PathUnescape(escapedUser)
	password, passwordErr := url.PathUnescape(escapedPassword)
	header = basicScheme + base64.StdEncoding.EncodeToString([]byte(user+":"+password))
	switch {
	case userErr != nil || passwordErr != nil:
		p.Addf("url", "in the user name and password, write a %% that is not part of an escape as %%25")
	case strings.Contains(user, ":"):
		p.Addf("url", "Basic authentication allows no colon in the user name")
	case password == Redacted || user == Redacted:
		p.Addf("url", "enter the real user name and password")
	case len(header) > maxHeaderValue:
		p.Addf("url", "the user name and password are too long")
	default:
		return &text, header
	}
	return &text, ""
}

// beforeHost matches a URL whose first @ after the host is followed by another host name.
var beforeHost = regexp.MustCompile(`(?i)^https?://([^/?#]*)[/?#][^@]*@[\w-]+(\.[\w-]+)+($|[:/?])`)

// passwordCutShort detects https://me:12/34@host, which would be stored and shown as port 12 of the host "me". A real
// path may have an @ too, so the apparent host must be unlikely: it has a colon or follows a user name, and has no dot or no valid port.
func passwordCutShort(bare string, hadUser bool) bool {
	match := beforeHost.FindStringSubmatch(bare)
	if match == nil {
		return false
	}
	host, _, hasColon := strings.Cut(match[1], ":")
	u, err := url.Parse(bare)
	if err != nil {
		return hasColon
	}
	return (hasColon || hadUser) && !strings.ContainsAny(host, ".[") && host != "localhost" && weburl.PasswordCutShort(u)
}

// applyBasicAuth replaces a stored Authorization header. It must run after the custom headers and OAuth 2 are applied.
func applyBasicAuth(p *storage.Problems, w *Webhook, in WebhookInput, header string) {
	if header == "" {
		return
	}
	const becomes = "the user name and password become an Authorization header, "
	given := maps.Clone(storage.ValueOr(in.Headers, nil))
	maps.DeleteFunc(given, func(name, value string) bool {
		return !strings.EqualFold(strings.TrimSpace(name), authorization) || strings.TrimSpace(value) == header
	})
	headers := mergeHeaders(w.secrets.Headers, map[string]string{authorization: header}, nil)
	switch {
	case len(given) > 0:
		p.Addf("url", becomes+"and another is given; remove one of the two")
	case w.OAuth2() != nil:
		p.Addf("url", becomes+"which OAuth 2 sets too; remove one of the two")
	case w.Wire().Reserves(authorization):
		p.Addf("url", becomes+"which the %s format sets itself; remove them", w.Format)
	case len(headers) > formats.MaxHeaders:
		p.Addf("url", becomes+"and a webhook can have only %d headers; remove one", formats.MaxHeaders)
	default:
		w.secrets.Headers = headers
	}
}

// basicSecrets returns what a receiver could repeat after decoding a Basic header: the pair, and its secret part.
func basicSecrets(header string) []string {
	encoded, isBasic := strings.CutPrefix(header, basicScheme)
	pair, err := base64.StdEncoding.DecodeString(encoded)
	if !isBasic || err != nil {
		return nil
	}
	user, password, _ := strings.Cut(string(pair), ":")
	if password == "" { // the user name is then a token
		return []string{user}
	}
	return []string{string(pair), password}
}
