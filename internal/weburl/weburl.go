// Package weburl validates the URLs that go into links, redirects and the content security policy.
package weburl

import (
	"errors"
	"fmt"
	"net/mail"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/net/idna"
)

const maxLength = 2048

// parse rejects URLs that browsers read differently from net/url: they treat a backslash as a slash, and drop tabs and line
// breaks.
func parse(text string) (*url.URL, bool) {
	text = strings.TrimSpace(text)
	u, err := url.Parse(text)
	return u, err == nil && len(text) <= maxLength && !strings.Contains(text, `\`) && !strings.ContainsFunc(text, unicode.IsControl)
}

func isHTTP(u *url.URL) bool {
	return (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != "" && u.User == nil
}

// withoutSpaces formats a URL so that it stays one word in a header or an e-mail.
func withoutSpaces(u *url.URL) string { return strings.ReplaceAll(u.String(), " ", "%20") }

// Page validates an absolute http or https URL.
func Page(text string) (string, error) {
	u, ok := parse(text)
	if !ok || !isHTTP(u) {
		return "", fmt.Errorf("enter an http or https URL of up to %d characters, like https://app.example.com/settings", maxLength)
	}
	return withoutSpaces(u), nil
}

// PageOrMail is like Page, but also accepts an e-mail address, with or without mailto:.
func PageOrMail(text string) (string, error) {
	if page, err := Page(text); err == nil {
		return page, nil
	}
	if !strings.Contains(text, ":") {
		text = "mailto:" + strings.TrimSpace(text)
	}
	if u, ok := parse(text); ok && u.Scheme == "mailto" {
		if parsed, err := mail.ParseAddress(u.Opaque); err == nil && parsed.Address == u.Opaque {
			return withoutSpaces(u), nil
		}
	}
	return "", errors.New("enter an http or https URL, like https://example.com/help, or an e-mail address")
}

// Path validates a path on this site, with an optional query. The result cannot escape a prefix that is put before it. A
// fragment is dropped, because http.Redirect treats it as part of the path and resolves ".." in it.
func Path(text string) (string, error) {
	u, ok := parse(text)
	onThisSite := ok && u.Scheme == "" && u.Host == "" && strings.HasPrefix(u.Path, "/") && !strings.HasPrefix(u.Path, "//")
	if !onThisSite || slices.Contains(strings.Split(u.Path, "/"), "..") {
		return "", errors.New("enter a path of the console, like /deliveries?state=failed")
	}
	u.Fragment = ""
	return withoutSpaces(u), nil
}

var (
	hostName     = regexp.MustCompile(`^[a-z0-9-]+(\.[a-z0-9-]+)*$`)
	defaultPorts = map[string]uint64{"http": 80, "https": 443}
)

// Origin validates an origin that may frame a page, and normalizes it for a content security policy. Its host may start
// with "*.".
func Origin(text string) (string, error) {
	wrong := func(fix string) error { return fmt.Errorf("%.80q is not an origin; %s", strings.TrimSpace(text), fix) }
	u, ok := parse(text)
	if !ok || !isHTTP(u) {
		return "", wrong("write it like https://app.example.com or http://localhost:3000")
	}
	if strings.Trim(u.Path, "/")+u.RawQuery+u.Fragment != "" {
		return "", wrong("leave out what follows the host and port")
	}
	name, wildcard := strings.CutPrefix(u.Hostname(), "*.")
	name, err := idna.Lookup.ToASCII(name)
	if err != nil || !hostName.MatchString(name) || wildcard && !strings.Contains(name, ".") {
		return "", wrong("browsers take a host of letters, digits, hyphens and dots, or *. before a domain")
	}
	if wildcard {
		name = "*." + name
	}
	if u.Port() != "" {
		port, err := strconv.ParseUint(u.Port(), 10, 16)
		if err != nil {
			return "", wrong("use a port of up to 65535")
		}
		if port != defaultPorts[u.Scheme] {
			name += ":" + strconv.FormatUint(port, 10)
		}
	}
	return u.Scheme + "://" + name, nil
}

// PasswordCutShort reports whether a server's URL has an @ after the host. An unescaped /, ? or # in the password causes
// that: smtp://me:25/x@host parses as port 25 of the host "me".
func PasswordCutShort(u *url.URL) bool {
	firstKey, _, _ := strings.Cut(u.RawQuery, "=")
	return strings.Contains(u.Path+firstKey+u.Fragment, "@")
}

// userInfo matches up to the last @ before the path, as net/url does.
var userInfo = regexp.MustCompile(`(?i)^(https?://)([^/?#]*)@`)

// CutUserInfo removes the user name and password from an http or https URL, and leaves the rest as it was typed. It
// returns them as they were written, with their escapes.
func CutUserInfo(text string) (bare, info string) {
	match := userInfo.FindStringSubmatch(text)
	if match == nil {
		return text, ""
	}
	return match[1] + text[len(match[0]):], match[2]
}
