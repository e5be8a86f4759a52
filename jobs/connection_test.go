package jobs_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/models"
)

// noRetries makes a single failed attempt disable the webhook.
const noRetries = `"retry_schedule":[],"disable_after":1`

// wantFirstAttemptSucceeds publishes an event and checks that its first attempt succeeds.
func wantFirstAttemptSucceeds(api API) (event string) {
	event = api.Publish("test.event", "{}")
	api.Drain()
	api.Get(api.Delivery(event)).Has("state", "succeeded", "attempts.#", "1")
	return event
}

func TestSilentHTTP2ConnectionCostsNoAttempt(t *testing.T) {
	Slow(t)
	_, api, _ := setUp(t)
	receiver, trust := NewHTTP2Receiver(t)
	relay, url := RelayURL(t, receiver.URL)
	api.Webhook(url, trust, noRetries)
	wantFirstAttemptSucceeds(api)
	relay.Forget()
	wantFirstAttemptSucceeds(api)
	if got := receiver.Exactly(2); got[0].Proto != "HTTP/2.0" {
		t.Errorf("the receiver spoke %s", got[0].Proto)
	}
}

// With a timeout shorter than the pings take, or without pings, the first request cannot be saved.
func TestSilentConnectionsAreAvoidedAfterATimeout(t *testing.T) {
	Slow(t)
	t.Parallel()
	for _, protocol := range []string{"HTTP/1.1", "HTTP/2.0"} {
		t.Run(protocol, func(t *testing.T) {
			_, api, receiver := setUp(t)
			trust := `"ca_cert":""`
			if protocol == "HTTP/2.0" {
				receiver, trust = NewHTTP2Receiver(t)
			}
			relay, url := RelayURL(t, receiver.URL)
			api.Webhook(url, trust, `"timeout_seconds":2`, `"retry_schedule":[0]`)
			release := make(chan struct{})
			receiver.Answer(Hang(release))
			api.PublishMany(4) // fills the pool
			receiver.Await(4)
			close(release)
			api.Drain()

			relay.Forget()
			api.Await(api.Delivery(api.Publish("test.event", "{}")), "state", "succeeded")
		})
	}
}

// hangUpOn closes the connection in place of answering the nth request.
func hangUpOn(n int32) Answer {
	var seen atomic.Int32
	return func(ctx context.Context, w http.ResponseWriter, r Request) {
		if seen.Add(1) == n {
			rawResponse("")(ctx, w, r)
		}
	}
}

func TestKeptConnectionThatClosesIsRepeatedWithTheSameID(t *testing.T) {
	_, api, receiver := setUp(t)
	api.Webhook(receiver.Answer(hangUpOn(2)).URL, noRetries, `"ordered":true`)
	api.Publish("test.event", "{}")
	event := wantFirstAttemptSucceeds(api)
	got := receiver.Exactly(3)
	if got[1].Header.Get("webhook-id") != event || got[2].Header.Get("webhook-id") != event || !bytes.Equal(got[1].Body, got[2].Body) {
		t.Errorf("the repeat differs: %v, %v", got[1], got[2])
	}
}

func TestResetHTTP2ConnectionIsRepeated(t *testing.T) {
	_, api, _ := setUp(t)
	receiver, trust := NewHTTP2Receiver(t)
	relay, url := RelayURL(t, receiver.URL)
	api.Webhook(url, trust, noRetries)
	wantFirstAttemptSucceeds(api)
	receiver.Answer(Hang(nil))
	path := api.Delivery(api.Publish("test.event", "{}"))
	receiver.Await(2)
	receiver.Answer(Status(200))
	relay.Reset()
	api.Await(path, "state", "succeeded").Has("attempts.#", "1")
}

func TestOnlyADeadKeptConnectionEarnsARepeat(t *testing.T) {
	t.Parallel()
	abort := func(context.Context, http.ResponseWriter, Request) { panic(http.ErrAbortHandler) }
	for name, c := range map[string]struct {
		http2, kept bool
		answer      Answer
		requests    int
	}{
		"a new connection closes":     {answer: abort, requests: 1},
		"the repeat fails too":        {kept: true, answer: abort, requests: 2},
		"the answer had begun":        {kept: true, answer: rawResponse("HTTP/1.1 2"), requests: 1},
		"an HTTP/2 stream is refused": {http2: true, kept: true, answer: abort, requests: 1},
	} {
		t.Run(name, func(t *testing.T) {
			_, api, receiver := setUp(t)
			trust := `"ca_cert":""`
			if c.http2 {
				receiver, trust = NewHTTP2Receiver(t)
			}
			api.Webhook(receiver.URL, trust, `"retry_schedule":[]`)
			if c.kept {
				wantFirstAttemptSucceeds(api)
				c.requests++
			}
			receiver.Answer(c.answer)
			api.Await(api.Delivery(api.Publish("test.event", "{}")), "state", "failed").Has("attempts.#.error_class", `["connection"]`)
			receiver.Exactly(c.requests)
		})
	}
}

// iisLikeServer is a TLS 1.2 server that sends HTTP/2 clients back to HTTP/1.1, and there asks for the
// client's certificate once it has seen the path. Go's own server cannot renegotiate.
const iisLikeServer = `
const http2 = require('http2'), { CERT: cert, KEY: key, CA: ca } = process.env;
const server = http2.createSecureServer({ cert, key, ca, allowHTTP1: true, maxVersion: 'TLSv1.2' }, (request, response) => {
  if (request.httpVersionMajor === 2) {
    request.stream.on('error', () => {});
    return request.stream.close(http2.constants.NGHTTP2_HTTP_1_1_REQUIRED);
  }
  request.resume().on('end', () => request.socket.renegotiate({ requestCert: true, rejectUnauthorized: false }, () => {
    const name = request.socket.getPeerCertificate().subject?.CN;
    response.writeHead(name ? 200 : 403).end(name);
  }));
}).listen(0, '127.0.0.1', () => console.log('https://127.0.0.1:' + server.address().port));
`

func TestClientCertificateByRenegotiation(t *testing.T) {
	root := certtest.Root()
	_, url := startNode(t, iisLikeServer, root)
	_, api, _ := setUp(t)
	client := root.Valid("sealpost.example")
	trust := fmt.Sprintf(`"ca_cert":%q`, root.PEM)
	with := api.Webhook(url, trust, fmt.Sprintf(`"client_cert":%q,"client_key":%q`, client.PEM, client.KeyPEM))
	for range 2 {
		result := api.Post(with.Path+"/test", "").Has("ok", "true", "error", "")
		api.Get("/deliveries/"+result.Text("delivery_id")).Has("attempts.0.response.body", "sealpost.example")
	}
	api.Post(api.Webhook(url, trust).Path+"/test", "").Has("status_code", "403")
}

func TestURLIsEscapedAndOtherwiseKept(t *testing.T) {
	_, api, receiver := setUp(t)
	for typed, want := range map[string]string{
		"/in?team=café":                   "/in?team=caf%C3%A9",
		"?q=日本#fragment":                  "/?q=%E6%97%A5%E6%9C%AC",
		"/a%2Fb/(é)?z=1&a=%2f+b&a":        "/a%2Fb/(%C3%A9)?z=1&a=%2f+b&a",
		`/a|b%2F?ids[]={1}|2&say="<hi>"%`: "/a%7Cb%2F?ids[]={1}|2&say=%22%3Chi%3E%22%",
		"//a/../b;c=d@e:f?":               "//a/../b;c=d@e:f?",
	} {
		webhook := api.Webhook(receiver.URL + typed)
		api.Get(webhook.Path).Has("url", receiver.URL+typed)
		api.Post(webhook.Path+"/test", "").Has("ok", "true")
		if got := receiver.Requests(); got[len(got)-1].Target != want {
			t.Errorf("%s went out as %s, want %s", typed, got[len(got)-1].Target, want)
		}
	}
	api.Post("/webhooks", `{"url":"`+receiver.URL+`/100%"}`).Want(422, "as %25")
}

func TestResponsesInAnyCharacterSetAreReadable(t *testing.T) {
	s, api, receiver := setUp(t)
	owner := s.User("owner@example.com", models.RoleOwner, "acme")
	webhook := api.Webhook(receiver.URL)
	encoded := func(text string, err error) string {
		Must(t, err)
		return text
	}
	const text = "署名が違います"
	shiftJIS := encoded(japanese.ShiftJIS.NewEncoder().String(text))
	wide := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewEncoder()
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, _ = packer.Write([]byte(text))
	Must(t, packer.Close())

	for _, c := range []struct{ header, value, body, want string }{
		{"Content-Type", "text/plain; charset=Shift_JIS", shiftJIS, text},
		{"Content-Type", `text/plain;CHARSET="iso-2022-jp"`, encoded(japanese.ISO2022JP.NewEncoder().String(text)), text},
		{"Content-Type", "text/html", `<meta charset="sjis">` + shiftJIS, text},
		{"Content-Type", "text/xml", `<?xml version="1.0" encoding="windows-1251"?>` + encoded(charmap.Windows1251.NewEncoder().String("ошибка")), "ошибка"},
		{"Content-Type", "text/plain; charset=ISO-8859-1", "ung\xfcltig", "ungültig"},
		{"Content-Type", "text/plain; charset=ISO-8859-1", "ungültig", "ungültig"}, // mislabelled
		{"Content-Type", "text/plain; charset=gbk", "\xca\xa7\xd0\xa7", "失效"},      // also valid as UTF-8
		{"Content-Type", "text/plain; charset=gbk", "失效", "失效"},                    // mislabelled
		{"Content-Type", "text/plain; charset=CP932", shiftJIS, text},
		{"Content-Type", "text/plain; charset=latin-1", "ung\xfcltig", "ungültig"},
		{"Content-Type", "text/plain; charset=nonsense", "as it is", "as it is"},
		{"Content-Type", "text/plain", "\xff\xfe" + encoded(wide.String(text)), text},
		{"Content-Type", "text/plain; charset=utf-16le", encoded(wide.String("got " + webhook.Secret)), "got " + models.Redacted},
		{"Content-Type", "text/plain; charset=Shift_JIS", strings.Repeat(shiftJIS, 9000), text},
		{"Content-Encoding", "gzip", packed.String(), text},
	} {
		receiver.Answer(reply(400, c.body, c.header, c.value))
		path := "/deliveries/" + api.Post(webhook.Path+"/test", "").Text("delivery_id")
		api.Get(path).Want(200, c.want).Lacks(`\ufffd`, "\ufffd")
		owner.Open(path).Want(200, c.want)
	}

	// The first release stored the bytes as they came.
	receiver.Answer(reply(400, "x", "Content-Type", "text/plain; charset=Shift_JIS"))
	path := "/deliveries/" + api.Post(webhook.Path+"/test", "").Text("delivery_id")
	_, err := s.DB.Write.ExecContext(t.Context(), "UPDATE attempts SET response_body = ?", []byte(shiftJIS))
	Must(t, err)
	api.Get(path).Has("attempts.0.response.body", text)
}

// singleThreadedServer answers nothing, not even pings, while it works on any request but the first.
const singleThreadedServer = `
let requests = 0;
const server = require('http2').createSecureServer({ cert: process.env.CERT, key: process.env.KEY }, (request, response) => {
  console.log('request');
  if (requests++ > 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 7000);
  response.end();
}).listen(0, '127.0.0.1', () => console.log('https://127.0.0.1:' + server.address().port));
`

func TestBusyHTTP2ReceiverIsNotTakenForADeadConnection(t *testing.T) {
	Slow(t)
	root := certtest.Root()
	node, url := startNode(t, singleThreadedServer, root)
	_, api, _ := setUp(t)
	api.Webhook(url, noRetries, fmt.Sprintf(`"ca_cert":%q`, root.PEM), `"timeout_seconds":11`, `"ordered":true`)
	api.Publish("test.event", "{}")
	wantFirstAttemptSucceeds(api)
	Settle()
	if requests := strings.Count(node.Output(), "request"); requests != 2 {
		t.Errorf("the receiver got %d requests, want 2", requests)
	}
}

// startNode runs a server with a certificate from root, and returns the URL that it prints.
func startNode(t *testing.T, script string, root certtest.Cert) (*Process, string) {
	t.Helper()
	own := root.Valid("127.0.0.1")
	node := Command{Program: Tool(t, "node"), Args: []string{"-e", script}, Env: []string{"CERT=" + own.PEM, "KEY=" + own.KeyPEM, "CA=" + root.PEM}}.Start(t)
	return node, node.Await(`(https://\S+)\n`)
}
