package main

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/internal/textenc/texttest"
)

func hook(t *testing.T, url string, env []string, args ...string) Outcome {
	t.Helper()
	command := asClient(url, append([]string{"hook"}, args...)...)
	command.Env = append(command.Env, env...)
	return command.Run(t)
}

// lego 5, acme.sh and certbot's post-hook are not in Debian 12, so their documented variables stand in.
func TestHooksReadTheirClientsVariables(t *testing.T) {
	t.Parallel()
	p, root := Serve(t, NewStorage(t)), certtest.Root()
	api := p.API.Account("acme")
	latest := func(kind, domains string) {
		t.Helper()
		api.Get("/events").Has("data.0.type", kind, "data.0.domains", domains)
	}
	file := writeFile(t, "cert.crt", root.Valid("www.lego.example", "lego.example").PEM)
	hook(t, p.URL, []string{"LEGO_HOOK_CERT_PATH=" + file, "LEGO_HOOK_CERT_DOMAINS=lego.example,www.lego.example"}, "lego").Want(t, 0, "reported")
	latest("certificate.issued", `["lego.example","www.lego.example"]`)
	hook(t, p.URL, nil, "lego").Want(t, 1, "LEGO_CERT_PATH")

	file = writeFile(t, "fullchain.cer", root.Valid("sh.example").PEM)
	hook(t, p.URL, []string{"CERT_FULLCHAIN_PATH=" + file, "Le_Domain=sh.example"}, "acme.sh").Want(t, 0, "reported")
	latest("certificate.issued", `["sh.example"]`)
	hook(t, p.URL, nil, "acme.sh").Want(t, 0, "add --domain")
	hook(t, p.URL, nil, "acme.sh", "--domain", "sh.example").Want(t, 0, "reported")
	latest("certificate.renewal_failed", `["sh.example"]`)

	lingering := "RENEWED_LINEAGE=" + filepath.Dir(writeFile(t, "fullchain.pem", root.Valid("other.example").PEM))
	hook(t, p.URL, []string{lingering, "FAILED_DOMAINS=lego.example www.lego.example sh.example"}, "certbot").Want(t, 0, "reported")
	latest("certificate.renewal_failed", `["lego.example","www.lego.example"]`)
	hook(t, p.URL, []string{"FAILED_DOMAINS="}, "certbot").Want(t, 0, "nothing to report")

	hook(t, p.URL, nil, "run", "--domain", "sh.example", "--", "sh", "-c", "echo fine").Want(t, 0, "fine")
	hook(t, p.URL, nil, "run", "--domain", "sh.example", "--ok-exit", "2", "--", "sh", "-c", "exit 2").Want(t, 2)
	hook(t, p.URL, nil, "run", "--domain", "sh.example", "--", "sh", "-c", "echo token; exit 7").Want(t, 7, "reported")
	api.Get("/events").Has("data.#", "6", "data.0.data.reason", "sh failed: exit status 7")
}

func TestOnlyCertificatesLeaveTheMachine(t *testing.T) {
	t.Parallel()
	middle := certtest.Root().Authority("R1")
	leaf, spy := middle.Valid("example.com"), NewReceiver(t).Answer(Status(503))
	files := texttest.Saved("notes\n" + middle.PEM + leaf.KeyPEM + leaf.PEM)
	files["DER"] = string(leaf.Raw) + string(middle.Raw)
	for name, content := range files {
		hook(t, spy.URL, nil, "cert", writeFile(t, "combined.pem", content)).Want(t, 0, "warning")
		got := spy.Requests()
		if body := got[len(got)-1]; body.Text("certificate_pem") != leaf.PEM+middle.PEM || body.Text("@keys") != `["kind","certificate_pem"]` {
			t.Errorf("%s: sent %s", name, body.Body)
		}
	}
	hook(t, spy.URL, nil, "cert", "/nowhere/privkey.pem").Want(t, 1, "was not opened")
	hook(t, spy.URL, nil, "cert", writeFile(t, "cert.pem", leaf.KeyPEM)).Want(t, 1, "no certificate found")
	spy.Exactly(len(files))
}

func TestSpool(t *testing.T) {
	t.Parallel()
	p, root, spool := Serve(t, NewStorage(t)), certtest.Root(), t.TempDir()
	api, env := p.API.Account("acme"), []string{"SEALPOST_SPOOL=" + spool}
	down := fmt.Sprint("http://127.0.0.1:", FreePort(t))
	certificate := func(age time.Duration) string {
		return writeFile(t, "cert.pem", root.Issue(age, 2000*time.Hour, "example.com").PEM)
	}

	hook(t, down, env, "cert", certificate(2*time.Hour)).Want(t, 0, "warning", ": 1.")
	hook(t, down, env, "run", "--domain", "not a domain", "--", "sh", "-c", "exit 1").Want(t, 1, ": 2.")
	hook(t, p.URL, append(env, "SEALPOST_KEY=wrong", "LEGO_CERT_PATH="+certificate(time.Hour)), "lego").Want(t, 0, "not known", ": 3.")
	api.Get("/events").Has("data.#", "0")
	waiting, _ := filepath.Glob(filepath.Join(spool, "*", "*.json"))
	for _, file := range waiting {
		Lacks(t, readFile(t, file), AdminKey)
	}

	hook(t, p.URL, append(env, "LEGO_CERT_PATH="+certificate(0)), "lego").Want(t, 0, "not a domain name", ".rejected")
	api.Get("/events").Has("data.#.data.renewal", "[true,true,false]")
	if run := hook(t, p.URL, env, "flush").Want(t, 0); len(waiting) != 3 || strings.TrimSpace(run.Output) != "" {
		t.Errorf("%d were spooled, and then: %s", len(waiting), run.Output)
	}
}
