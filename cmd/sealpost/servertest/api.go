package servertest

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"
)

// API calls a server with a key. Bodies are JSON text, exactly as a client would send it.
type API struct {
	// Base is put before every path.
	Base string

	t      testing.TB
	root   string
	header http.Header
	http   *http.Client
	// unchecked skips the comparison of answers with the OpenAPI document.
	unchecked bool
}

func noRedirect(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }

// NewAPI returns a client for the server at url.
func NewAPI(t testing.TB, url, key string) API {
	client := &http.Client{Timeout: Patience, CheckRedirect: noRedirect, Transport: &http.Transport{MaxIdleConnsPerHost: 128}}
	t.Cleanup(client.CloseIdleConnections)
	_, benchmark := t.(*testing.B) // validation would take CPU time from the server
	return API{Base: url, t: t, root: url, header: http.Header{}, http: client, unchecked: benchmark}.As(key)
}

// For returns the client for use in a subtest.
func (a API) For(t testing.TB) API {
	a.t = t
	return a
}

// Unchecked returns a client for a server that this checkout's OpenAPI document does not describe.
func (a API) Unchecked() API {
	a.unchecked = true
	return a
}

// With returns a client that sends one more header, or drops it for an empty value.
func (a API) With(name, value string) API {
	a.header = a.header.Clone()
	if a.header.Set(name, value); value == "" {
		a.header.Del(name)
	}
	return a
}

// As returns a client with another key, or none.
func (a API) As(key string) API {
	if key == "" {
		return a.With("Authorization", "")
	}
	return a.With("Authorization", "Bearer "+key)
}

// In returns a client whose paths are within an account.
func (a API) In(account string) API {
	a.Base = a.root + "/api/v1/accounts/" + account
	return a
}

// Account creates an account and returns In for it.
func (a API) Account(key string) API {
	a.t.Helper()
	a = a.In(key)
	a.Do("PUT", "", `{"name":"`+key+` Ltd"}`).Want(200)
	return a
}

// Response is an HTTP response with its body.
type Response struct {
	Status int
	Header http.Header
	Body   string

	t       testing.TB
	request string
}

// Try makes a request, and returns a network error instead of failing the test.
func (a API) Try(method, path, body string) (Response, error) {
	request, err := http.NewRequestWithContext(context.Background(), method, a.Base+path, strings.NewReader(body))
	if err != nil {
		return Response{}, err
	}
	request.Header = a.header.Clone()
	response, err := a.http.Do(request)
	if err != nil {
		return Response{}, err
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	if err == nil && !a.unchecked {
		if mismatch := validateResponse(request, response, content); mismatch != nil {
			a.t.Errorf("%s %s: %v\n%.500s", method, path, mismatch, content)
		}
	}
	return Response{response.StatusCode, response.Header, string(content), a.t, method + " " + path}, err
}

// Do makes a request.
func (a API) Do(method, path, body string) Response {
	a.t.Helper()
	r, err := a.Try(method, path, body)
	Must(a.t, err)
	return r
}

// Get expects a 200.
func (a API) Get(path string) Response {
	a.t.Helper()
	return a.Do("GET", path, "").Want(200)
}

// Post makes a POST.
func (a API) Post(path, body string) Response {
	a.t.Helper()
	return a.Do("POST", path, body)
}

// Want checks the status and that the body has each text.
func (r Response) Want(status int, texts ...string) Response {
	r.t.Helper()
	if r.Status != status {
		r.t.Fatalf("%s: status %d, want %d: %.1500s", r.request, r.Status, status, r.Body)
	}
	Contains(r.t, r.Body, texts...)
	return r
}

// Lacks checks that the body has none of the texts.
func (r Response) Lacks(texts ...string) Response {
	r.t.Helper()
	Lacks(r.t, r.Body, texts...)
	return r
}

// JSON returns the value at a gjson path.
func (r Response) JSON(path string) gjson.Result { return gjson.Get(r.Body, path) }

// Text returns the value at a gjson path as text.
func (r Response) Text(path string) string { return r.JSON(path).String() }

// Has checks values, given as pairs of a gjson path and the expected text.
func (r Response) Has(pairs ...string) Response {
	r.t.Helper()
	Has(r.t, r.Body, pairs...)
	return r
}

// Has checks values in JSON, given as pairs of a gjson path and its text.
func Has(t testing.TB, json string, pairs ...string) {
	t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		if got := gjson.Get(json, pair[0]).String(); got != pair[1] {
			t.Errorf("%s is %q, want %q, in %.1500s", pair[0], got, pair[1], json)
		}
	}
}

// Contains checks that text has each part.
func Contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			_, main, isPage := strings.Cut(text, "<main")
			t.Errorf("%q is missing from: %.3000s", part, map[bool]string{true: main, false: text}[isPage])
		}
	}
}

// Lacks checks that text has none of the parts.
func Lacks(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if at := strings.Index(text, part); at >= 0 {
			t.Errorf("%q must not be in: %.400s", part, text[max(0, at-150):])
		}
	}
}

// Webhook is a webhook that a test has created.
type Webhook struct{ ID, Secret, Path string }

// Webhook creates a webhook in the client's account. Each field is a JSON member, like `"ordered":true`.
func (a API) Webhook(url string, fields ...string) Webhook {
	a.t.Helper()
	r := a.Post("/webhooks", "{"+strings.Join(append([]string{fmt.Sprintf(`"url":%q`, url)}, fields...), ",")+"}").Want(201)
	return Webhook{r.Text("id"), r.Text("secret"), "/webhooks/" + r.Text("id")}
}

// Publish publishes an event and returns its id.
func (a API) Publish(eventType, data string) string {
	a.t.Helper()
	return a.Post("/events", fmt.Sprintf(`{"type":%q,"data":%s}`, eventType, data)).Want(202).Text("id")
}

// PublishMany publishes n events, numbered from 0 in their data's member "n", several at a time.
func (a API) PublishMany(n int) {
	a.t.Helper()
	const publishers = 16
	failures := make(chan error, publishers)
	for first := range publishers {
		go func() {
			var err error
			for i := first; i < n && err == nil; i += publishers {
				var r Response
				if r, err = a.Try("POST", "/events", fmt.Sprintf(`{"type":"test.event","data":{"n":%d}}`, i)); err == nil && r.Status != 202 {
					err = fmt.Errorf("publish: %d %s", r.Status, r.Body)
				}
			}
			failures <- err
		}()
	}
	for range publishers {
		Must(a.t, <-failures)
	}
}

// Await polls a URL path until the value at a gjson path equals want.
func (a API) Await(path, at, want string) (r Response) {
	a.t.Helper()
	defer func() {
		if r.Text(at) != want {
			a.t.Logf("the last answer: %.1500s", r.Body)
		}
	}()
	Eventually(a.t, fmt.Sprintf("%s of %s to be %q", at, path, want), func() bool {
		r = a.Get(path)
		return r.Text(at) == want
	})
	return r
}

// Delivery returns the path of an event's newest delivery.
func (a API) Delivery(event string) string {
	a.t.Helper()
	return "/deliveries/" + a.Get("/deliveries?event_id="+event).Text("data.0.id")
}

// Drain waits until no delivery of the account is pending.
func (a API) Drain() {
	a.t.Helper()
	a.Await("/deliveries?state=pending&limit=1", "data.#", "0")
}
