package network_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
)

type acmeResponse struct {
	status           int
	body, retryAfter string
}

func acmeProblem(kind, detail string) string {
	return fmt.Sprintf(`{"type":"urn:ietf:params:acme:error:%s","detail":%q}`, kind, detail)
}

// startRejectingAuthority answers as Let's Encrypt does when a CAA record forbids it to issue, except at one path.
func startRejectingAuthority(t *testing.T, path string, instead acmeResponse) (_ *Receiver, rootFile string) {
	root, ca := certtest.Root(), NewUnstartedReceiver(t)
	ca.TLS = root.Valid("127.0.0.1").Server()
	ca.StartTLS()
	const challenge = `{"type":"tls-alpn-01","url":"URL/challenge","token":"t","status":"%s"%s}`
	pending := fmt.Sprintf(challenge, "pending", "")
	invalid := fmt.Sprintf(challenge, "invalid", `,"error":`+acmeProblem("caa", "CAA record for sealpost.test prevents issuance"))
	ca.Answer(func(_ context.Context, w http.ResponseWriter, r Request) {
		responses := map[string]acmeResponse{
			"/dir":       {status: 200, body: `{"newNonce":"URL/nonce","newAccount":"URL/account","newOrder":"URL/order"}`},
			"/nonce":     {status: 200},
			"/account":   {status: 201, body: `{"status":"valid"}`},
			"/order":     {status: 201, body: `{"status":"pending","authorizations":["URL/authz"],"finalize":"URL/finalize"}`},
			"/authz":     {status: 200, body: `{"status":"pending","challenges":[` + pending + `]}`},
			"/challenge": {status: 200, body: pending},
			"/finalize":  {status: 403, body: acmeProblem("caa", "Rechecking CAA failed")},
		}
		if requests := ca.Requests(); r.Path == "/authz" && requests[len(requests)-2].Path == "/challenge" {
			responses["/authz"] = acmeResponse{status: 200, body: `{"status":"invalid","challenges":[` + invalid + `]}`}
		}
		responses[path] = instead
		response := responses[r.Path]
		w.Header().Set("Replay-Nonce", "nonce")
		w.Header().Set("Location", ca.URL+r.Path)
		if response.retryAfter != "" {
			w.Header().Set("Retry-After", response.retryAfter)
		}
		w.WriteHeader(response.status)
		fmt.Fprint(w, strings.ReplaceAll(response.body, "URL", ca.URL))
	})
	return ca, WriteFile(t, "root.pem", root.PEM)
}

// The responses have the shapes that the authorities' users show.
func TestACMEAuthoritiesAsTheyReject(t *testing.T) {
	t.Parallel()
	const name, other = "webhooks.sealpost.test", "hooks.sealpost.test"
	for _, c := range []struct {
		name, path    string
		response      acmeResponse
		reason, pause string
	}{
		{name: "Let's Encrypt: a CAA record", reason: "caa: CAA record for sealpost.test prevents issuance", pause: "5m0s"},
		{
			"Let's Encrypt: a CAA record, with an earlier authorization", "/order", acmeResponse{status: 201, body: `{"status":"ready","finalize":"URL/finalize"}`},
			"caa: Rechecking CAA failed", "5m0s",
		},
		{
			"Let's Encrypt: a rate limit", "/order", acmeResponse{429, acmeProblem("rateLimited", "too many certificates"), "7200"},
			"rateLimited: too many certificates", "2h0m0s",
		},
		{
			"a reason among the subproblems", "/order",
			acmeResponse{status: 400, body: `{"detail":"Some were rejected","subproblems":[` + acmeProblem("rejectedIdentifier", "Forbidden by policy") + `]}`},
			"Some were rejected; rejectedIdentifier: Forbidden by policy", "5m0s",
		},
		{
			"ZeroSSL: an external account", "/account", acmeResponse{status: 400, body: acmeProblem("externalAccountRequired", "It needs a binding")},
			"externalAccountRequired: It needs a binding", "5m0s",
		},
		{
			"ZeroSSL: no TLS-ALPN", "/authz", acmeResponse{status: 200, body: `{"status":"pending","challenges":[{"type":"http-01"},{"type":"dns-01"}]}`},
			"it offers the challenges http-01, dns-01, and Sealpost needs tls-alpn-01", "5m0s",
		},
		{
			"step-ca: a challenge that fails and stays pending", "/challenge",
			acmeResponse{status: 200, body: `{"status":"pending","error":` + acmeProblem("connection", "Could not connect") + `}`},
			"connection: Could not connect (check that the name's port 443 leads to this server)", "5m0s",
		},
		{"maintenance", "/dir", acmeResponse{503, "<html>Back soon</html>", "600"}, "HTTP 503 Service Unavailable", "10m0s"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			ca, rootFile := startRejectingAuthority(t, c.path, c.response)
			p := authority{directory: ca.URL + "/dir", rootFile: rootFile}.serve(t, NewStorage(t), "127.0.0.1:0", name+","+other)
			refused := func(domain string) {
				p.Await(`refused.*domain=` + domain + `.*` + regexp.QuoteMeta(c.reason) + `.*pause=` + c.pause)
			}
			refused(name)
			p.Await(`could not get a certificate.*` + regexp.QuoteMeta(c.reason))

			// autocert makes an order of its own for a client that knows only RSA.
			asked := len(ca.Requests())
			rsaOnly := &tls.Config{ServerName: name, MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256}}
			if _, err := (&tls.Dialer{Config: rsaOnly}).DialContext(t.Context(), "tcp", strings.TrimPrefix(p.URL, "https://")); err == nil {
				t.Error("there was a certificate")
			}
			ca.Exactly(asked)

			_, _, _ = getOverTLS(p.URL, nil, "https://"+other+"/healthz") // another name has a pause of its own
			refused(other)
		})
	}
}
