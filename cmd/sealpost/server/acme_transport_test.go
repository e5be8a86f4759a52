package server

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/crypto/acme"
	"golang.org/x/crypto/acme/autocert"
)

// These tests take hours on synctest's clock, which cannot wait for a socket. So the authority is a function.
type authorityFunc func(w http.ResponseWriter)

func (f authorityFunc) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	w.Header().Set("Replay-Nonce", "nonce")
	w.Header().Set("Location", r.URL.String())
	switch r.URL.Path {
	case "/dir":
		fmt.Fprint(w, `{"newNonce":"https://ca.invalid/nonce","newAccount":"https://ca.invalid/account","newOrder":"https://ca.invalid/order"}`)
	case "/nonce", "/account":
		fmt.Fprint(w, `{}`)
	default:
		f(w)
	}
	return w.Result(), nil
}

// ordersUnderHealthChecks returns the minutes in which autocert has ordered, over three hours of handshakes.
func ordersUnderHealthChecks(t *testing.T, respond func(w http.ResponseWriter, order int)) (minutes []int) {
	synctest.Test(t, func(*testing.T) {
		start := time.Now()
		transport := &acmeTransport{log: slog.New(slog.DiscardHandler), next: authorityFunc(func(w http.ResponseWriter) {
			minutes = append(minutes, int(time.Since(start).Minutes()))
			respond(w, len(minutes))
		})}
		manager := &autocert.Manager{
			Prompt: autocert.AcceptTOS,
			Client: &acme.Client{DirectoryURL: "https://ca.invalid/dir", HTTPClient: &http.Client{Transport: transport}},
		}
		for time.Since(start) < 3*time.Hour {
			_, _ = manager.GetCertificate(&tls.ClientHelloInfo{ServerName: "sealpost.test", CipherSuites: []uint16{tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256}})
			time.Sleep(time.Minute)
			synctest.Wait() // for autocert to forget the failure
		}
	})
	return minutes
}

func TestThePauseAfterAnACMERejectionGrows(t *testing.T) {
	for name, c := range map[string]struct {
		respond func(w http.ResponseWriter, order int)
		want    []int
	}{
		"refusals": {func(w http.ResponseWriter, _ int) { w.WriteHeader(403) }, []int{0, 5, 15, 35, 75, 135}},
		"a certificate starts it anew": {func(w http.ResponseWriter, order int) {
			if order != 4 {
				w.WriteHeader(403)
				return
			}
			w.WriteHeader(201)
			fmt.Fprint(w, `{"status":"valid","certificate":"https://ca.invalid/certificate"}`)
		}, []int{0, 5, 15, 35, 36, 41, 51, 71, 111, 171}},
		"a busy authority gets three more tries": {func(w http.ResponseWriter, order int) {
			if order > 4 {
				w.Header().Set("Retry-After", "86400")
			}
			w.WriteHeader(503)
		}, []int{0, 0, 0, 0, 5}},
		"a bad nonce is no refusal": {func(w http.ResponseWriter, order int) {
			w.WriteHeader(400)
			if order == 1 {
				fmt.Fprint(w, `{"type":"urn:ietf:params:acme:error:badNonce"}`)
			}
		}, []int{0, 0, 5, 15, 35, 75, 135}},
	} {
		if got := ordersUnderHealthChecks(t, c.respond); !slices.Equal(got, c.want) {
			t.Errorf("%s: orders in the minutes %v, want %v", name, got, c.want)
		}
	}
}
