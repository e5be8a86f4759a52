package snippets_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/snippets"
)

// Each harness reads cases from standard input and prints a 1 or a 0 for each.
var harnesses = map[string]struct {
	tool, file string
	args       []string
	program    string
}{
	"Go": {"go", "main.go", []string{"run"}, `package main
import ("encoding/json"; "fmt"; "os")
%s
func main() {
	var cases []struct{ Secret string; Headers map[string]string; Body []byte }
	json.NewDecoder(os.Stdin).Decode(&cases)
	for _, c := range cases {
		header := http.Header{}
		for name, value := range c.Headers { header.Set(name, value) }
		fmt.Print(map[bool]int{true: 1}[verify(c.Secret, header, c.Body)])
	}
}`},
	"Node": {"node", "main.mjs", nil, `%s
import { readFileSync } from "node:fs";
for (const c of JSON.parse(readFileSync(0))) {
  const headers = Object.fromEntries(Object.entries(c.Headers).map(([name, value]) => [name.toLowerCase(), value]));
  process.stdout.write(verify(c.Secret, headers, Buffer.from(c.Body, "base64")) ? "1" : "0");
}`},
	"Python": {"python3", "main.py", nil, `%s
import base64, json, sys
for c in json.load(sys.stdin.buffer):
    print(int(verify(c["Secret"], c["Headers"], base64.b64decode(c["Body"]))), end="")`},
	"PHP": {"php", "main.php", nil, `%s
foreach (json_decode(file_get_contents('php://stdin'), true) as $c) {
    echo (int) verify($c['Secret'], $c['Headers'], base64_decode($c['Body']));
}`},
}

const awkwardData = `{"z":1,"url":"https://example.com/a/b","text":"Zoë 日本語 🎉 <&> \u00e9 \" \\ \n","data":{"},\"data\":":[]},"empty":{}}`

type request struct {
	Secret  string
	Headers map[string]string
	Body    []byte
}

func requestOf(secret string, r Request) request {
	headers := map[string]string{}
	for name := range r.Header {
		headers[name] = r.Header.Get(name)
	}
	return request{secret, headers, r.Body}
}

// cases makes real deliveries in a format, and returns them with spoiled copies and the right verdicts.
func cases(t *testing.T, s *Server, format *formats.Format, signing string) (input []byte, want string) {
	t.Helper()
	api, receiver := s.API.Account(format.Name+signing), NewReceiver(t)
	webhook := api.Webhook(receiver.URL, `"format":"`+format.Name+`"`, `"signing":"`+signing+`"`)
	stranger := formats.NewSecret()
	if signing == "ed25519" {
		webhook.Secret = api.Get(webhook.Path).Text("public_key")
		stranger = formats.PublicKey(formats.NewPrivateKey())
	}
	api.Post("/events", `{"type":"a.b","entity_id":"},\"data\":","data":`+awkwardData+`}`).Want(202)
	event := requestOf(webhook.Secret, receiver.Await(1)[0])
	rotation := api.Post(webhook.Path+"/rotate_secret", "")
	rotated := rotation.Text("secret") + rotation.Text("public_key")
	api.Post(webhook.Path+"/test", "").Has("ok", "true")
	s.Clock.Advance(-6 * time.Minute)
	api.Post(webhook.Path+"/test", "").Has("ok", "true")
	s.Clock.Advance(6 * time.Minute)

	var all []request
	add := func(r request, ok bool) {
		all, want = append(all, r), want+map[bool]string{true: "1", false: "0"}[ok]
	}
	add(event, true)
	add(requestOf(rotated, receiver.Requests()[1]), true)
	add(requestOf(webhook.Secret, receiver.Requests()[1]), format.Overlaps)
	add(requestOf(rotated, receiver.Requests()[2]), format.Signs.TimestampHeader == "")
	add(request{stranger, event.Headers, event.Body}, false)
	add(request{event.Secret, map[string]string{"Host": "x"}, event.Body}, false)
	// A secret in a header says nothing about the body.
	add(request{event.Secret, event.Headers, bytes.Replace(event.Body, []byte(`"z":1`), []byte(`"z":2`), 1)}, format.SecretInHeader)
	add(request{event.Secret, event.Headers, slices.Concat(event.Body[:len(event.Body)-1], []byte(`,"data":{}}`))}, format.SecretInHeader)
	input, err := json.Marshal(all)
	Must(t, err)
	return input, want
}

// awkwardFormat has every character that means something in a string or a pattern of the four languages.
const awkwardFormat = `{"headers":{"X-Sig":"'\"\\/$a{$b}(.*)[{{signature}}] {{type}}","X-At":"{{unix_ms}}","X-Text":"{{data.text}}","X-Of":"{{account}} {{id}}"},
	"signature":{"content":"'\"\\$a{$b}\n{{unix_ms}}\\'$x{{type}}{{data.text}}{{body}}{{account}}{{id}}","algorithm":"sha512","encoding":"base64","separator":" '$|"}}`

// toolFor takes Debian's Python if the one on the PATH lacks the package that the code needs.
func toolFor(t *testing.T, name, code string) string {
	t.Helper()
	if !strings.Contains(code, "from cryptography") {
		return Tool(t, name)
	}
	for _, python := range []string{name, "/usr/bin/python3"} {
		if exec.CommandContext(t.Context(), python, "-c", "import cryptography").Run() == nil {
			return python
		}
	}
	return Tool(t, "Python's cryptography package")
}

func TestSnippetsOnRealDeliveries(t *testing.T) {
	t.Parallel()
	s := Start(t)
	check := func(format *formats.Format, signing string, all []snippets.Snippet) {
		input, want := cases(t, s, format, signing)
		for _, snippet := range all {
			t.Run(format.Name+"/"+signing+"/"+snippet.Language, func(t *testing.T) {
				h := harnesses[snippet.Language]
				file := filepath.Join(t.TempDir(), h.file)
				Must(t, os.WriteFile(file, fmt.Appendf(nil, h.program, snippet.Code), 0o600))
				run := Command{Program: toolFor(t, h.tool, snippet.Code), Args: append(h.args, file), Stdin: bytes.NewReader(input)}.Run(t).Want(t, 0)
				if run.Output != want {
					t.Errorf("the verdicts are %s, want %s", run.Output, want)
				}
			})
		}
	}
	for _, format := range formats.Signed {
		check(format, "hmac", snippets.For(format))
	}
	check(formats.Standard, "ed25519", snippets.Ed25519())
	for name, text := range map[string]string{"github": ExampleFormat(t, "GitHub"), "stripe": ExampleFormat(t, "Stripe"), "awkward": awkwardFormat} {
		s.Format(name, text)
		var definition formats.Definition
		Must(t, json.Unmarshal([]byte(text), &definition))
		format, err := formats.Define(name, definition)
		Must(t, err)
		check(format, "hmac", snippets.For(format))
	}
}

// Receivers written from Openprovider's sample decode the body and encode its data again.
func TestOpenproviderSurvivesPHPsReencoding(t *testing.T) {
	t.Parallel()
	php, api, receiver := Tool(t, "php"), Start(t).API.Account("acme"), NewReceiver(t)
	api.Webhook(receiver.URL, `"format":"openprovider"`, `"secret":"s"`)
	api.Publish("a", awkwardData)
	got := receiver.Await(1)[0]
	Command{Program: php, Stdin: strings.NewReader(string(got.Body)), Args: []string{
		"-r", `echo 'sha256=' . hash_hmac('sha256', json_encode(json_decode(file_get_contents('php://stdin'))->data), 's');`,
	}}.Run(t).Want(t, 0, got.Header.Get("Signature"), got.Text("metadata.signature"), "sha256=")
}
