package webhooks

import (
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// A URL's query and the fixed headers of an operator's format are stored as they are, and often hold a
// credential. The functions here mask them for a caller who may only read.

// SeesCredentials reports whether the caller sees credentials unmasked.
func SeesCredentials(caller access.Caller) bool { return caller.Can(access.Manage) }

var (
	userInfo = regexp.MustCompile(`://[^\s/?#"]*@`)
	// queryInText does not match a closing bracket or a semicolon after a URL in an error or an audit entry.
	queryInText = regexp.MustCompile(`\?\S*[^\s);]`)
	queryInJSON = regexp.MustCompile(`\?(?:[^\s"\\]|\\.)+`)
)

// MaskURL hides a URL's query, user name and password.
func MaskURL(text string) string {
	if start, query, _ := strings.Cut(text, "?"); query != "" {
		text = start + "?" + Redacted
	}
	return maskUserInfo(text)
}

// MaskText is MaskURL for each URL in a text. A redirect's target may be a path alone.
func MaskText(text string) string {
	return maskUserInfo(queryInText.ReplaceAllLiteralString(text, "?"+Redacted))
}

// MaskJSON is MaskText for JSON, which stays valid.
func MaskJSON(text []byte) []byte { return queryInJSON.ReplaceAllLiteral(text, []byte("?"+Redacted)) }

func maskUserInfo(text string) string {
	return userInfo.ReplaceAllLiteralString(text, "://"+Redacted+"@")
}

// RedactorOfURL returns a Redactor for the parts of a URL that MaskURL hides, and for the other values.
func RedactorOfURL(typed string, values ...string) Redactor {
	for _, form := range []string{typed, outbound.EscapeURL(typed)} {
		_, query, _ := strings.Cut(form, "?")
		values = append(values, query)
		for parameter := range strings.SplitSeq(query, "&") {
			name, value, _ := strings.Cut(parameter, "=")
			if strings.Trim(value, "=") == "" { // a token without a name, perhaps in padded base64
				value = name
			}
			withSpaces, _ := url.QueryUnescape(value)
			withPluses, _ := url.PathUnescape(value)
			values = append(values, value, withSpaces, withPluses)
		}
	}
	if u, err := url.Parse(typed); err == nil {
		password, _ := u.User.Password()
		values = append(values, password)
	}
	// The longest go first, because a shorter one may be a part of another.
	slices.SortStableFunc(values, func(a, b string) int { return len(b) - len(a) })
	return newRedactor(slices.Compact(values))
}

// Masked returns the webhook as a caller who may only read sees it. It must never be saved.
func Masked(w Webhook) Webhook {
	redactor := RedactorOfURL(w.URL)
	for _, text := range []*string{&w.LastError, &w.LastFailure, &w.DisabledReason} {
		if *text != disabledByHand {
			*text = MaskText(redactor.Text(*text))
		}
	}
	w.URL = MaskURL(w.URL)
	w.secrets.OAuth2.TokenURL = MaskURL(w.secrets.OAuth2.TokenURL)
	return w
}

// MaskHeaders hides each request header that is not known to be public in one of the candidate formats. That includes a
// header which a format has dropped since. It also returns the hidden values.
func MaskHeaders(headers []formats.Header, candidates ...*formats.Format) (masked []formats.Header, hidden []string) {
	masked = slices.Clone(headers)
	for i, h := range headers {
		if h.Value != Redacted && !formats.PublicHeader(h.Name, candidates) {
			masked[i].Value = Redacted
			hidden = append(append(hidden, h.Value), strings.Fields(h.Value)...)
		}
	}
	return masked, hidden
}

// SearchedURL returns the SQL expression for the part of a webhook's URL that the caller may search, and the text to look
// for. Searching a masked query string would reveal it, one character at a time.
func SearchedURL(c storage.Conn, caller access.Caller, text string) (column, wanted string) {
	if SeesCredentials(caller) {
		return "url", text
	}
	if start, _, _ := strings.Cut(text, "?"); start != "" {
		text = start
	}
	if c.Store.DB.Postgres() { // 63 is the question mark, which would be taken for a parameter
		return "split_part(url, chr(63), 1)", text
	}
	return "substr(url, 1, instr(url || char(63), char(63)) - 1)", text
}
