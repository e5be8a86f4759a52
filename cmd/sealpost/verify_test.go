package main

import (
	"fmt"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/textenc/texttest"
)

func TestListenAndVerify(t *testing.T) {
	t.Parallel()
	api, secret := Serve(t, NewStorage(t)).API.Account("acme"), formats.NewSecret()
	listener := Command{Args: []string{"listen", "--addr", "127.0.0.1:0", "--secret", secret}}.Start(t).Listening()
	for _, format := range formats.Signed {
		webhook := api.Webhook(listener.URL, `"format":"`+format.Name+`"`, `"secret":"`+secret+`"`)
		api.Post(webhook.Path+"/test", "").Has("ok", "true")
		listener.Await(`OK \(` + format.Name + `\)`)
	}
	api.Post(api.Webhook(listener.URL).Path+"/test", "").Has("status_code", "401")
	listener.Await(`FAILED \(standard\): Wrong secret`)
	listener.Stop()
	Lacks(t, listener.Output(), secret)

	printed := listener.Await(`(?s)OK \(standard\)[^\n]*\n(.*?)--- `)
	verify := func(content string, args ...string) Outcome {
		return Run(t, append([]string{"verify", "--secret", " " + secret + " ", WriteFile(t, "request.txt", content)}, args...)...)
	}
	for _, saved := range texttest.Saved(printed) {
		verify(saved).Want(t, 0, "OK (standard)")
	}
	verify("--- 09:15:02  answered 200  OK (standard): …\n"+printed).Want(t, 0, "OK")
	head, body, _ := strings.Cut(strings.TrimSpace(printed), "\n\n")
	var headers []string
	for _, line := range strings.Split(head, "\n")[1:] {
		headers = append(headers, "-H", line)
	}
	verify(body, headers...).Want(t, 0, "OK")
	verify(body+"\n", headers...).Want(t, 1, "Newline added")
	verify(strings.ReplaceAll(body, `":`, `": `), headers...).Want(t, 1, "re-serialised")
	verify(printed, "--at", time.Now().Add(time.Hour).Format(time.RFC3339)).Want(t, 1, "Stale timestamp")
	verify(printed, "--format", "bbserver").Want(t, 1, "Wrong format")
	verify(body).Want(t, 1, "--header")
	for _, saved := range texttest.Saved(listener.Output() + "^C\n") {
		if all := verify(saved).Want(t, 1, "OK (standard)", "OK (openprovider)", "(brandssl): Cannot be checked", "FAILED (standard)").Output; strings.Count(all, "\n") != len(formats.Signed)+1 {
			t.Errorf("the whole of listen's output gave:\n%s", all)
		}
	}
	_, lines, _ := strings.Cut(head, "\n")
	for _, saved := range []string{
		":method: POST\n:path: /\n:authority: example.com:443\n" + strings.ToLower(lines[:14]) + lines[14:] + "\n\n" + body,
		":method:\nPOST\n" + strings.ReplaceAll(lines, ": ", ":\n") + "\n\n" + body,
		"$ curl -v …\n* Connected\n> " + strings.ReplaceAll(head, "\n", "\n> ") + "\n>\n} [9 bytes data]\n< HTTP/1.1 200 OK\n<\n" + body,
		"```http\n" + strings.ReplaceAll(head, ": ", "\t") + "\n\n" + body + "\n```\n",
		printed + "HTTP/1.1 200 OK\n\nthanks\n$ ",
	} {
		verify(saved).Want(t, 0, "OK (standard)")
	}
	verify(head+"\n\n").Want(t, 1, "the body is missing")
	verify(strings.Replace(printed, "ping", "p\xeeng", 1)).Want(t, 1, "Wrong encoding")
	verify(printed, "--at", time.Now().UTC().Format(time.UnixDate)).Want(t, 0, "OK")
	Contains(t, verify(printed, "--at", "2026-03-04 10:00:00").Output, "--at", "no time zone")
	chunked := fmt.Sprintf("%s\nTransfer-Encoding: chunked\n\n%x\r\n%s\r\n0\r\n\r\n", head, len(body), body)
	verify(chunked).Want(t, 0, "OK")
	if run := verify(printed, "--format", "stripe"); run.Status == 0 || !strings.Contains(run.Output, "use one of") {
		t.Errorf("an unknown format: %+v", run)
	}
}

func TestListenAndVerifyWithAPublicKeyOrAnOwnFormat(t *testing.T) {
	Slow(t)
	t.Parallel()
	s, secret, private := Start(t), formats.NewSecret(), formats.NewPrivateKey()
	api, key := s.API.Account("acme"), formats.PublicKey(private)
	ownFormat := s.Format("acme", ExampleFormat(t, "Stripe"))
	definition := s.API.Get("/api/v1/formats/acme").Body
	// capture has listen check a ping, and returns a file with the request.
	capture := func(fields string, flags ...string) string {
		listener := Command{Args: append([]string{"listen", "--addr", "127.0.0.1:0"}, flags...)}.Start(t).Listening()
		api.Post(api.Webhook(listener.URL, fields).Path+"/test", "").Has("ok", "true")
		api.Post(api.Webhook(listener.URL).Path+"/test", "").Has("status_code", "401")
		return WriteFile(t, "request.txt", listener.Await(`(?s)OK \(\w+\)[^\n]*\n(.*?)--- `))
	}

	signed := capture(`"signing":"ed25519","secret":"`+private+`"`, "--public-key", key)
	Run(t, "verify", "--public-key", " "+key+"\r\n", signed).Want(t, 0, "OK (standard)")
	Run(t, "verify", "--secret", key, signed).Want(t, 0, "OK (standard)")
	Run(t, "verify", "--public-key", formats.PublicKey(formats.NewPrivateKey()), signed).Want(t, 1, "FAILED")
	Run(t, "verify", "--secret", secret, signed).Want(t, 1, "it takes the public key")
	Contains(t, Run(t, "verify", "--public-key", key[:20], signed).Output, "--public-key must be whpk_")
	Run(t, "verify", signed).Want(t, 1, "give --secret")

	signed = capture(ownFormat+`,"secret":"`+secret+`"`, "--secret", secret, "--format-file", WriteFile(t, "acme.json", definition))
	verify := func(definition string) Outcome {
		return Run(t, "verify", "--secret", secret, "--format-file", WriteFile(t, "acme.json", definition), signed)
	}
	for _, saved := range texttest.Saved(ExampleFormat(t, "Stripe")) {
		verify(saved).Want(t, 0, "OK (Stripe style)")
	}
	verify(strings.Replace(definition, "sha256", "sha1", 1)).Want(t, 1, "FAILED (acme)")
	verify(strings.Replace(definition, "sha256", "md5", 1)).Want(t, 1, "--format-file: signature.algorithm")
	Run(t, "verify", "--secret", secret, signed).Want(t, 1, "give --format-file")
	verify("title: Acme").Want(t, 1, "acme.json must be a JSON object")
}
