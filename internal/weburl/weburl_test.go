package weburl

import "testing"

// check expects an error for a case that maps to "".
func check(t *testing.T, validate func(string) (string, error), cases map[string]string) {
	t.Helper()
	for typed, want := range cases {
		if got, err := validate(typed); got != want || (err != nil) != (want == "") {
			t.Errorf("%q is %q, %v; want %q", typed, got, err, want)
		}
	}
}

func TestPage(t *testing.T) {
	check(t, Page, map[string]string{
		" HTTPS://app.example.com/a b?c=d e#f\r\n": "https://app.example.com/a%20b?c=d%20e#f",
		"http://localhost:3000":                    "http://localhost:3000",
		"javascript:alert(1)":                      "",
		"javascript://example.com/%0aalert(1)":     "",
		"//example.com":                            "",
		"example.com":                              "",
		"https:example.com":                        "",
		"https://user@example.com":                 "",
		"https://example.com/\r\nSet-Cookie: a=b":  "",
		"mailto:help@example.com":                  "",
	})
}

func TestPageOrMail(t *testing.T) {
	check(t, PageOrMail, map[string]string{
		"https://example.com/help":           "https://example.com/help",
		"\thelp@example.com\r\n":             "mailto:help@example.com",
		"MAILTO:help@example.com?subject=Hi": "mailto:help@example.com?subject=Hi",
		"example.com/help":                   "",
		"data:text/html,a@example.com":       "",
	})
}

func TestPath(t *testing.T) {
	check(t, Path, map[string]string{
		"\t/deliveries?q=a b\r\n": "/deliveries?q=a%20b",
		"/certificates/a%2Fb":     "/certificates/a%2Fb",
		"https://example.com/":    "",
		"//example.com":           "",
		"///example.com":          "",
		`/\example.com`:           "",
		"/\t/example.com":         "",
		"/events#/../../admin":    "/events",
		"/../../admin":            "",
		"/%2e%2E/%2e%2e/admin":    "",
		"deliveries":              "",
		"javascript:/a/.test()":   "",
	})
}

func TestOrigin(t *testing.T) {
	check(t, Origin, map[string]string{
		" HTTPS://App.Example.com:443/ ":      "https://app.example.com",
		"http://localhost:3000":               "http://localhost:3000",
		"http://127.0.0.1:80":                 "http://127.0.0.1",
		"https://*.example.com":               "https://*.example.com",
		"https://bücher.example":              "https://xn--bcher-kva.example",
		"*":                                   "",
		"https://*":                           "",
		"https://*.com":                       "",
		"'self'":                              "",
		"app.example.com":                     "",
		"https://app.example.com/settings":    "",
		"https://a.example;script-src":        "",
		"https://a.example https://b.example": "",
		"https://app.example.com:99999":       "",
		"http://[::1]":                        "",
	})
}
