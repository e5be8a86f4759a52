package jobs_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/models"
)

func tlsReceiver(t *testing.T, config *tls.Config) *Receiver {
	r := NewUnstartedReceiver(t)
	r.TLS = config
	r.StartTLS()
	return r
}

func reply(status int, body string, header ...string) Answer {
	return func(_ context.Context, w http.ResponseWriter, _ Request) {
		for i := 0; i < len(header); i += 2 {
			w.Header().Set(header[i], header[i+1])
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

// rawResponse answers with bytes that net/http would not write.
func rawResponse(text string) Answer {
	return func(_ context.Context, w http.ResponseWriter, _ Request) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = io.WriteString(conn, text)
			_ = conn.Close()
		}
	}
}

func endless(chunk string, pause time.Duration) Answer {
	return func(ctx context.Context, w http.ResponseWriter, _ Request) {
		for ; ctx.Err() == nil; time.Sleep(pause) {
			_, _ = io.WriteString(w, chunk)
			_ = http.NewResponseController(w).Flush()
		}
	}
}

// Whatever a receiver does, the attempt is recorded under its class and its page explains it.
func TestEveryResponseIsRecordedAndExplained(t *testing.T) {
	s, api, elsewhere := setUp(t)
	owner := s.User("owner@example.com", models.RoleOwner, "acme")
	answering := func(answer Answer) string { return NewReceiver(t).Answer(answer).URL }
	root := certtest.Root()
	trusting := fmt.Sprintf(`"ca_cert":%q`, root.PEM)
	for i, c := range []struct{ url, field, class, page string }{
		{"http://receiver.invalid/", "", "dns", "could not be resolved"},
		{fmt.Sprint("http://127.0.0.1:", DeadPort(t)), "", "refused", "refused the connection"},
		{answering(Hang(nil)), `"timeout_seconds":1`, "timeout", "Acknowledge first"},
		{tlsReceiver(t, root.Valid("127.0.0.1").Server()).URL, "", "tls", "not from a trusted authority"},
		{tlsReceiver(t, root.Issue(48*time.Hour, time.Hour, "127.0.0.1").Server()).URL, trusting, "tls", "has expired"},
		{tlsReceiver(t, root.Valid("other.example").Server()).URL, trusting, "tls", "does not match the name"},
		{strings.Replace(elsewhere.URL, "http:", "https:", 1), "", "tls", "handshake"},
		{answering(reply(301, "", "Location", elsewhere.URL+"/new")), "", "redirect", "redirect to " + elsewhere.URL + "/new"},
		{answering(Status(401)), "", "status", "Check the secret"},
		{answering(reply(403, "<h1>CSRF verification failed</h1>")), "", "status", "Exempt the webhook's route"},
		{answering(Status(419)), "", "status", "Exempt the webhook's route"},
		{answering(Status(404)), "", "status", "nothing is at that path"},
		{answering(Status(405)), "", "status", "does not take POST"},
		{answering(Status(204)), `"format":"brandssl"`, "status", "counts only 200 as success"},
		{answering(rawResponse("")), "", "connection", "connection broke"},
		{answering(rawResponse("\x00\xff not http\r\n\r\n")), "", "connection", "connection broke"},
		{answering(rawResponse("HTTP/1.1 200 OK\r\nX: " + strings.Repeat("y", 1<<20))), "", "connection", "connection broke"},
		{answering(rawResponse("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: x\r\n\r\n")), "", "status", "HTTP 101"},
		{answering(rawResponse("HTTP/1.1 999 Odd\r\nX-Odd: \xff\xfe\r\n\r\n\x00\xff\x1b")), "", "status", "HTTP 999"},
		{answering(rawResponse("HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\ncut")), "", "", "Delivered"},
		{answering(reply(500, strings.Repeat("[", 9000))), "", "status", "HTTP 500"},
		{answering(endless(strings.Repeat("x", 4096), 0)), "", "", "Delivered"},
		{answering(endless("x", 50*time.Millisecond)), `"timeout_seconds":30`, "", "Delivered"},
	} {
		own := fmt.Sprint("case.", i)
		fields := []string{`"event_types":["` + own + `"]`, `"retry_schedule":[3600]`}
		if c.field != "" {
			fields = append(fields, c.field)
		}
		api.Webhook(c.url, fields...)
		path := api.Delivery(api.Publish(own, "{}"))
		delivery := api.Await(path, "attempts.#", "1").Has("attempts.0.error_class", c.class)
		if retried := delivery.Text("next_attempt_at") != ""; retried != (c.class != "") || len(delivery.Text("attempts.0.response.body")) > 16<<10 {
			t.Errorf("%s: %.600s", c.page, delivery.Body)
		}
		owner.Open(path).Want(200, c.page)
	}
	if len(elsewhere.Requests()) > 0 {
		t.Error("a redirect was followed")
	}
}

func TestGuardIsOnByDefault(t *testing.T) {
	s, api, receiver := setUp(t, func(c *server.Config) { c.AllowNetwork = nil })
	result := api.Post(api.Webhook(receiver.URL).Path+"/test", "").Has("ok", "false", "error_class", "blocked")
	s.User("owner@example.com", models.RoleOwner, "acme").Open("/deliveries/"+result.Text("delivery_id")).Want(200, "is a blocked address").Lacks("--allow-network")
	receiver.Exactly(0)
}

func TestClientCertificateAndPrivateCA(t *testing.T) {
	_, api, _ := setUp(t)
	root := certtest.Root()
	config, client := root.Valid("127.0.0.1").Server(), root.Valid("sealpost.example")
	config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, root.Pool()
	receiver, ca := tlsReceiver(t, config), fmt.Sprintf(`"ca_cert":%q`, strings.ReplaceAll(root.PEM, "\n", "\r\n"))

	with := api.Webhook(receiver.URL, ca, fmt.Sprintf(`"client_cert":%q,"client_key":%q`, client.PEM, client.KeyPEM))
	api.Post(with.Path+"/test", "").Has("ok", "true")
	api.Do("PATCH", with.Path, `{"description":"still works"}`).Want(200, "BEGIN CERTIFICATE").Lacks("PRIVATE KEY")
	api.Post(with.Path+"/test", "").Has("ok", "true")
	untidy := strings.ReplaceAll(strings.ReplaceAll(root.PEM, " CERTIFICATE", " TRUSTED CERTIFICATE"), "\n", " ")
	api.Do("PATCH", with.Path, fmt.Sprintf(`{"ca_cert":%q,"client_cert":%q}`, untidy, root.PEM+client.PEM)).Want(200)
	api.Post(with.Path+"/test", "").Has("ok", "true")
	// Another webhook must not get to use the connection that the first has opened.
	api.Post(api.Webhook(receiver.URL, ca).Path+"/test", "").Has("ok", "false")
	api.Do("PATCH", with.Path, fmt.Sprintf(`{"client_key":%q}`, root.KeyPEM)).Want(422, "client_cert", "does not match")
	api.Do("PATCH", with.Path, fmt.Sprintf(`{"client_cert":%q}`, client.PEM+client.KeyPEM)).Want(422, "remove the private key")
	api.Do("PATCH", with.Path, `{"client_cert":""}`).Want(200)
	api.Post(with.Path+"/test", "").Has("ok", "false")
	receiver.Exactly(3)
}
