package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/internal/textenc/texttest"
)

// lego 5, acme.sh and certbot's post-hook are not in Debian 12, so their documented variables stand in.
func TestHooksReadTheirClientsVariables(t *testing.T) {
	t.Parallel()
	p, root := Serve(t, NewStorage(t)), certtest.Root()
	api := p.API.Account("acme")
	latest := func(kind, domains string) {
		t.Helper()
		api.Get("/events").Has("data.0.type", kind, "data.0.domains", domains)
	}
	file := WriteFile(t, "cert.crt", root.Valid("www.lego.example", "lego.example").PEM)
	RunHook(t, p.URL, []string{"LEGO_HOOK_CERT_PATH=" + file, "LEGO_HOOK_CERT_DOMAINS=lego.example,www.lego.example"}, "lego").Want(t, 0, "reported")
	latest("certificate.issued", `["lego.example","www.lego.example"]`)
	RunHook(t, p.URL, nil, "lego").Want(t, 1, "LEGO_CERT_PATH")

	file = WriteFile(t, "fullchain.cer", root.Valid("sh.example").PEM)
	RunHook(t, p.URL, []string{"CERT_FULLCHAIN_PATH=" + file, "Le_Domain=sh.example"}, "acme.sh").Want(t, 0, "reported")
	latest("certificate.issued", `["sh.example"]`)
	RunHook(t, p.URL, nil, "acme.sh").Want(t, 0, "add --domain")
	RunHook(t, p.URL, nil, "acme.sh", "--domain", "sh.example").Want(t, 0, "reported")
	latest("certificate.renewal_failed", `["sh.example"]`)

	lingering := "RENEWED_LINEAGE=" + filepath.Dir(WriteFile(t, "fullchain.pem", root.Valid("other.example").PEM))
	RunHook(t, p.URL, []string{lingering, "FAILED_DOMAINS=lego.example www.lego.example sh.example"}, "certbot").Want(t, 0, "reported")
	latest("certificate.renewal_failed", `["lego.example","www.lego.example"]`)
	RunHook(t, p.URL, []string{"FAILED_DOMAINS="}, "certbot").Want(t, 0, "nothing to report")

	RunHook(t, p.URL, nil, "run", "--domain", "sh.example", "--", "sh", "-c", "echo fine").Want(t, 0, "fine")
	RunHook(t, p.URL, nil, "run", "--domain", "sh.example", "--ok-exit", "2", "--", "sh", "-c", "exit 2").Want(t, 2)
	RunHook(t, p.URL, nil, "run", "--domain", "sh.example", "--", "sh", "-c", "echo token; exit 7").Want(t, 7, "reported")
	api.Get("/events").Has("data.#", "6", "data.0.data.reason", "sh failed: exit status 7")
	api.Get("/certificates").Has("data.#.lineage", fmt.Sprintf(`[%q,"cert"]`, filepath.Base(filepath.Dir(file))))
}

func TestOnlyCertificatesLeaveTheMachine(t *testing.T) {
	t.Parallel()
	middle := certtest.Root().Authority("R1")
	leaf, spy := middle.Valid("example.com"), NewReceiver(t).Answer(Status(503))
	files := texttest.Saved("notes\n" + middle.PEM + leaf.KeyPEM + leaf.PEM)
	files["DER"] = string(leaf.Raw) + string(middle.Raw)
	for name, content := range files {
		RunHook(t, spy.URL, nil, "cert", WriteFile(t, "combined.pem", content)).Want(t, 0, "warning")
		got := spy.Requests()
		if body := got[len(got)-1]; body.Text("certificate_pem") != leaf.PEM+middle.PEM || body.Text("@keys") != `["kind","certificate_pem"]` {
			t.Errorf("%s: sent %s", name, body.Body)
		}
	}
	RunHook(t, spy.URL, nil, "cert", "/nowhere/privkey.pem").Want(t, 1, "was not opened")
	RunHook(t, spy.URL, nil, "cert", WriteFile(t, "cert.pem", leaf.KeyPEM)).Want(t, 1, "no certificate found")
	spy.Exactly(len(files))
}

func TestSpool(t *testing.T) {
	t.Parallel()
	p, root, spool := Serve(t, NewStorage(t)), certtest.Root(), t.TempDir()
	api, env := p.API.Account("acme"), []string{"SEALPOST_SPOOL=" + spool}
	down := fmt.Sprint("http://127.0.0.1:", DeadPort(t))
	certificate := func(age time.Duration) string {
		return WriteFile(t, "cert.pem", root.Issue(age, 2000*time.Hour, "example.com").PEM)
	}

	RunHook(t, down, env, "cert", certificate(2*time.Hour)).Want(t, 0, "warning", ": 1.")
	RunHook(t, down, env, "run", "--domain", "not a domain", "--", "sh", "-c", "exit 1").Want(t, 1, ": 2.")
	RunHook(t, p.URL, append(env, "SEALPOST_KEY=wrong", "LEGO_CERT_PATH="+certificate(time.Hour)), "lego").Want(t, 0, "not known", ": 3.")
	api.Get("/events").Has("data.#", "0")
	waiting, _ := filepath.Glob(filepath.Join(spool, "*", "*.json"))
	for _, file := range waiting {
		Lacks(t, ReadFile(t, file), AdminKey)
	}

	RunHook(t, p.URL, append(env, "LEGO_CERT_PATH="+certificate(0)), "lego").Want(t, 0, "not a domain name", ".rejected")
	api.Get("/events").Has("data.#.data.renewal", "[true,true,false]")
	if run := RunHook(t, p.URL, env, "flush").Want(t, 0); len(waiting) != 3 || strings.TrimSpace(run.Output) != "" {
		t.Errorf("%d were spooled, and then: %s", len(waiting), run.Output)
	}
}

// inFolder writes a file into a folder of the given name, as ACME clients keep them.
func inFolder(t *testing.T, folder, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), folder, name)
	Must(t, os.Mkdir(filepath.Dir(path), 0o700))
	Must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestHooksTellTwinsApartAndFollowNewNames(t *testing.T) {
	t.Parallel()
	p, root := Serve(t, NewStorage(t)), certtest.Root()
	api := p.API.Account("acme")
	var folder string
	for _, twin := range []string{"shop.example_ecc", "shop.example"} {
		file := inFolder(t, twin, "fullchain.cer", root.Valid("shop.example").PEM)
		RunHook(t, p.URL, []string{"CERT_FULLCHAIN_PATH=" + file, "Le_Domain=shop.example"}, "acme.sh").Want(t, 0, "reported")
		folder = cmp.Or(folder, filepath.Dir(file))
	}
	afterFailure := ClientCommand(p.URL, "-c", `cd "$0" && exec "$1" hook acme.sh --domain shop.example`, folder, Binary(t))
	afterFailure.Program = "sh"
	afterFailure.Run(t).Want(t, 0, "reported")
	api.Get("/certificates").Has("data.#.lineage", `["shop.example","shop.example_ecc"]`, "data.#.last_failure", `[null,"acme.sh could not obtain the certificate"]`)

	certbot := func(age time.Duration, names ...string) {
		file := inFolder(t, "www.example", "fullchain.pem", root.Issue(age, 2000*time.Hour, names...).PEM)
		RunHook(t, p.URL, []string{"RENEWED_LINEAGE=" + filepath.Dir(file) + "/", "RENEWED_DOMAINS=" + strings.Join(names, " ")}, "certbot").Want(t, 0, "reported")
	}
	certbot(time.Hour, "www.example")
	certbot(0, "api.example", "www.example")
	api.Get("/events").Has("data.0.data.renewal", "true", "data.0.data.lineage", "www.example")
	RunHook(t, p.URL, nil, "run", "--domain", "www.example", "--", "false").Want(t, 1, "reported")
	RunHook(t, p.URL, nil, "run", "--domain", "shop.example", "--lineage", "shop.example", "--", "false").Want(t, 1, "reported")
	api.Get("/certificates").Has("data.#", "3", "data.0.domains", `["api.example","www.example"]`, "data.#(last_failure==~null)#|#", "0")
}

func TestTwinsAreToldApartByTheirKeys(t *testing.T) {
	Slow(t)
	t.Parallel()
	openssl, p := Tool(t, "openssl"), Serve(t, NewStorage(t))
	api := p.API.Account("acme")
	issue := func(days string, key ...string) string {
		file := inFolder(t, "certificates", "shop.example.crt", "")
		args := []string{"req", "-x509", "-nodes", "-subj", "/CN=shop.example", "-days", days, "-keyout", file + ".key", "-out", file, "-newkey"}
		Command{Program: openssl, Args: append(args, key...)}.Run(t).Want(t, 0)
		return file
	}
	RunHook(t, p.URL, []string{"LEGO_CERT_PATH=" + issue("50", "rsa:2048")}, "lego").Want(t, 0, "reported")
	RunHook(t, p.URL, []string{"LEGO_CERT_PATH=" + issue("60", "ec", "-pkeyopt", "ec_paramgen_curve:P-256")}, "lego").Want(t, 0, "reported")
	RunHook(t, p.URL, nil, "cert", issue("70", "rsa:2048")).Want(t, 0, "reported") // this one has no lineage
	api.Get("/certificates").Has("data.#.lineage", `["shop.example","shop.example_rsa"]`, "data.#.issue_history_id", "[2,3]")

	// A record of the other kind of key is left alone, whichever of the two has the lineage.
	ecdsa := issue("60", "ec", "-pkeyopt", "ec_paramgen_curve:P-256")
	rsa := issue("70", "rsa:2048")
	withLineage := p.API.Account("with")
	RunHook(t, p.URL, nil, "cert", "--account", "with", "--lineage", "shop.example_ecc", ecdsa).Want(t, 0, "reported")
	RunHook(t, p.URL, nil, "cert", "--account", "with", rsa).Want(t, 0, "reported")
	withLineage.Get("/certificates").Has("data.#", "2")
	without := p.API.Account("without")
	RunHook(t, p.URL, nil, "cert", "--account", "without", ecdsa).Want(t, 0, "reported")
	RunHook(t, p.URL, nil, "cert", "--account", "without", "--lineage", "shop.example", rsa).Want(t, 0, "reported")
	without.Get("/certificates").Has("data.#", "2")
}

func TestFilesAsOpenSSLExportsThem(t *testing.T) {
	Slow(t)
	t.Parallel()
	openssl, spy := Tool(t, "openssl"), NewReceiver(t).Answer(Status(503))
	middle := certtest.Root().Authority("R1")
	leaf := middle.Valid("example.com")
	cert, key, chain := WriteFile(t, "cert.pem", leaf.PEM), WriteFile(t, "k.pem", leaf.KeyPEM), WriteFile(t, "chain.pem", leaf.PEM+middle.PEM)
	export := func(arguments string) string {
		file := filepath.Join(t.TempDir(), "exported")
		Command{Program: openssl, Args: append(strings.Fields(arguments), "-out", file)}.Run(t).Want(t, 0)
		return file
	}
	pfx := "pkcs12 -export -in " + chain + " -inkey " + key
	password := []string{"SEALPOST_PFX_PASSWORD=hunter2"}
	for _, c := range []struct {
		arguments, want string
		env             []string
	}{
		{"x509 -text -in " + cert, leaf.PEM, nil},
		{"x509 -outform der -in " + cert, leaf.PEM, nil},
		{"x509 -trustout -addtrust serverAuth -setalias shop -in " + cert, leaf.PEM, nil},
		{"x509 -trustout -addtrust serverAuth -outform der -in " + cert, leaf.PEM, nil},
		{"crl2pkcs7 -nocrl -certfile " + chain, leaf.PEM + middle.PEM, nil},
		{"crl2pkcs7 -nocrl -outform der -certfile " + chain, leaf.PEM + middle.PEM, nil},
		{"base64 -in " + chain, leaf.PEM + middle.PEM, nil},
		{pfx + " -passout pass:", leaf.PEM + middle.PEM, nil},
		{pfx + " -passout pass:hunter2", leaf.PEM + middle.PEM, password},
		{pfx + " -passout pass:hunter2 -keypbe PBE-SHA1-3DES -certpbe PBE-SHA1-3DES -macalg sha1 -LMK -CSP Microsoft", leaf.PEM + middle.PEM, password},
		{"base64 -in " + export(pfx+" -passout pass:"), leaf.PEM + middle.PEM, nil},
	} {
		before := len(spy.Requests())
		RunHook(t, spy.URL, c.env, "cert", export(c.arguments)).Want(t, 0)
		if sent := spy.Requests()[before]; sent.Text("certificate_pem") != c.want || sent.Text("@keys") != `["kind","certificate_pem"]` {
			t.Errorf("openssl %s: sent %s", c.arguments, sent.Body)
		}
	}

	for password, saved := range map[string]string{"hunter2": "\"hunter2\"\r\n", `'hunter2'`: `'hunter2'`} {
		RunHook(t, spy.URL, []string{"SEALPOST_PFX_PASSWORD=" + saved}, "cert", export(pfx+" -passout pass:"+password)).Want(t, 0)
	}

	before := len(spy.Requests())
	for arguments, want := range map[string]string{
		pfx + " -passout pass:hunter2":                       "SEALPOST_PFX_PASSWORD",
		"pkcs12 -export -nokeys -passout pass: -in " + chain: "openssl pkcs12 -nokeys",
		"req -new -subj /CN=example.com -key " + key:         "certificate request",
		"x509 -in " + WriteFile(t, "ca.pem", middle.PEM):     "such as fullchain.pem",
		"x509 -new -subj /O=Nameless -key " + key:            "with --domain",
		"pkey -outform der -in " + key:                       "no certificate found",
	} {
		RunHook(t, spy.URL, nil, "cert", export(arguments)).Want(t, 1, want)
	}
	spy.Exactly(before)
}
