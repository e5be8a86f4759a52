package main

import (
	"path/filepath"
	"slices"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs"
	"github.com/sealpost/sealpost/internal/formats"
)

const acmeDomain = "shop.sealpost.test"

// startPebbleWithoutValidation runs the test ACME server. It takes every challenge as passed, so it looks up no name.
func startPebbleWithoutValidation(t *testing.T) (pebble *Process, directory, rootFile string) {
	t.Helper()
	return StartPebble(t, "", Command{Env: []string{"PEBBLE_VA_ALWAYS_VALID=1"}})
}

func TestRealACMEClients(t *testing.T) {
	Slow(t)
	t.Parallel()
	for name, commands := range map[string]func(directory, folder, hookCommand string) (obtain, renew []string, chain string){
		"certbot": func(directory, folder, hookCommand string) (_, _ []string, _ string) {
			common := []string{"--non-interactive", "--server", directory, "--config-dir", folder, "--work-dir", folder, "--logs-dir", folder}
			return append([]string{"certonly", "--agree-tos", "--register-unsafely-without-email", "--webroot", "-w", folder, "-d", acmeDomain, "--deploy-hook", hookCommand}, common...),
				append([]string{"renew", "--force-renewal", "--no-random-sleep-on-renew"}, common...), filepath.Join(folder, "live", acmeDomain, "fullchain.pem")
		},
		"lego": func(directory, folder, hookCommand string) (_, _ []string, _ string) {
			common := []string{"--server", directory, "--path", folder, "--accept-tos", "--email", "admin@example.com", "--http", "--http.webroot", folder, "-d", acmeDomain}
			return slices.Concat(common, []string{"run", "--run-hook", hookCommand}),
				slices.Concat(common, []string{"renew", "--days", "9999", "--no-random-sleep", "--renew-hook", hookCommand}), filepath.Join(folder, "certificates", acmeDomain+".crt")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			client := Tool(t, name)
			pebble, directory, rootFile := startPebbleWithoutValidation(t)
			p := Serve(t, NewStorage(t))
			api := p.API.Account("acme")
			wantReceived := addWebhooksInFormats(t, api)
			obtain, renew, chainFile := commands(directory, t.TempDir(), Binary(t)+" hook "+name+" --account acme")
			run := func(args []string) Outcome {
				env := []string{"REQUESTS_CA_BUNDLE=" + rootFile, "LEGO_CA_CERTIFICATES=" + rootFile}
				return RunHook(t, p.URL, env, slices.Concat([]string{"run", "--domain", acmeDomain, "--", client}, args)...)
			}
			chainIsCurrent := func() {
				chain, err := certs.Parse([]byte(ReadFile(t, chainFile)))
				Must(t, err)
				id := api.Get("/certificates").Has("data.#", "1", "data.0.fingerprint", chain.Fingerprint()).Text("data.0.cert_id")
				if got := api.Get("/certificates/" + id + "/chain.pem").Body; got != chain.PEM() || len(chain) < 2 {
					t.Errorf("the chain is %s", got)
				}
			}

			run(obtain).Want(t, 0)
			wantReceived("certificate.issued", "certificate.issued", "ssl_panel.issued", "certificate.issued")
			chainIsCurrent()
			run(renew).Want(t, 0)
			wantReceived("certificate.issued", "certificate.issued", "ssl_panel.issued", "renewal.succeeded")
			chainIsCurrent()
			pebble.Kill()
			run(renew).Want(t, 1, "reported")
			wantReceived("certificate.renewal_failed", "", "ssl_panel.renew_failed", "renewal.failed")
		})
	}
}

// addWebhooksInFormats adds four webhooks. The function that it returns checks what each has newly got.
func addWebhooksInFormats(t *testing.T, api API) func(standard, bbserver, openprovider, vanitycert string) {
	secret, receiver, read := formats.NewSecret(), NewReceiver(t), 0
	all := []*formats.Format{formats.Standard, formats.BBServer, formats.Openprovider, formats.VanityCert}
	for _, format := range all {
		api.Webhook(receiver.URL+"/"+format.Name, `"format":"`+format.Name+`"`, `"secret":"`+secret+`"`, `"scope":{"type":"domain","domain":"*.sealpost.test"}`)
	}
	return func(standard, bbserver, openprovider, vanitycert string) {
		t.Helper()
		api.Drain()
		got := make([]string, len(all))
		for _, r := range receiver.Requests()[read:] {
			format, _ := formats.Lookup(r.Path[1:])
			if verdict := format.Verify(formats.Captured{Header: r.Header, Body: r.Body}, secret, time.Now()); !verdict.OK {
				t.Errorf("%s: %s", format.Name, verdict.Reason)
			}
			Contains(t, string(r.Body), acmeDomain)
			got[slices.Index(all, format)] += r.Text("type") + r.Text("event") + r.Text("metadata.event")
			read++
		}
		if want := []string{standard, bbserver, openprovider, vanitycert}; !slices.Equal(got, want) {
			t.Errorf("the receivers heard %q, want %q", got, want)
		}
	}
}
