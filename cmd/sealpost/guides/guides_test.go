// Package guides tests the manual: it runs the commands in docs/guides, and checks every link.
//
// Every sh block of a guide runs, in order, in one bash, in an empty folder, against the real binary. A command that
// fails, or an HTTP error that curl gets, fails the test. A page starts with:
//
//   - a server on 127.0.0.1:8080 with the account acme and an admin key in $SEALPOST_KEY, unless the page runs
//     "sealpost serve" itself;
//   - a receiver on 127.0.0.1:9000 that responds with 200, or with 500 on /status/500, unless the page runs
//     "sealpost listen" itself.
//
// Those two commands go to the background. Every port of 127.0.0.1 is replaced with a free one, and
// https://webhooks.example.com with the server's address.
//
// A comment on the line before a block changes how it is treated:
//
//	<!-- test: skip: REASON -->  Do not run it.
//	<!-- test: fails -->         It must fail.
//	<!-- test: poll -->          Repeat it until it succeeds and its output matches.
//	<!-- test: output -->        It is part of what the block before it, serve or listen has printed. White space
//	                             is ignored, and … stands for any text.
//	<!-- test: file NAME -->     Save it as a file.
//	<!-- test: poll, needs X --> Like "skip: needs X", but a test that has X polls. It works for output too.
//
// A comment of several lines that starts with "<!-- test: setup" has commands that run but are not shown. One that
// comes before the first block runs before the server starts, so it can export the server's settings.
package guides

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

const repository = "../../.."

// consoleOnly lists the guides whose task is done in a browser, so that they need no command.
var consoleOnly = []string{"owners", "support"}

func TestMain(m *testing.M) {
	m.Run()
}

func TestGuides(t *testing.T) {
	t.Parallel()
	paths, err := filepath.Glob(repository + "/docs/guides/*.md")
	Must(t, err)
	if len(paths) == 0 {
		t.Fatal("there are no guides")
	}
	for _, path := range paths {
		name := strings.TrimSuffix(filepath.Base(path), ".md")
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			steps, err := parseGuide(name+".md", readFile(t, path))
			Must(t, err)
			if slices.ContainsFunc(steps, step.isCommand) {
				runGuide(t, steps).Want(t, 0)
			} else if !slices.Contains(consoleOnly, name) {
				t.Error("the guide has no command that runs: add one, or list the guide in consoleOnly")
			}
		})
	}
}

func TestAWrongGuideFails(t *testing.T) {
	t.Parallel()
	block := func(comment, code string) string { return comment + "\n```sh\n" + code + "\n```\n" }
	for page, want := range map[string]string{
		block("", "false\ntrue"):                                        "x.md:2: a command failed",
		block("", "id=$(false | cat)"):                                  "a command failed",
		block("", "curl -sS http://127.0.0.1:9000/status/404"):          "a command failed",
		block("<!-- test: fails -->", "true"):                           "marked as failing",
		block("", "echo a.b") + block("<!-- test: output -->", "b … a"): "not what the page shows",
		block("", "echo axb") + block("<!-- test: output -->", "a.b"):   "not what the page shows",
	} {
		// Mentioning the command saves starting a server.
		steps, err := parseGuide("x.md", page+block("", "# sealpost serve"))
		Must(t, err)
		runGuide(t, steps).Want(t, 1, want)
	}
	for page, want := range map[string]string{
		block("<!-- test: skip -->", "true"):            "unknown",
		block("<!-- test: output -->", "text"):          "no command",
		"<!-- test: poll -->\n" + block("", "true"):     "directly before",
		block("", "echo https://hooks.invalid/x"):       "leave the machine",
		block("", `echo '"url": "http://example.com"'`): "leave the machine",
	} {
		_, err := parseGuide("x.md", page)
		Contains(t, fmt.Sprint(err), want)
	}
}

func runGuide(t *testing.T, steps []step) Outcome {
	t.Helper()
	bash := Tool(t, "bash")
	for _, tool := range []string{"curl", "jq", "openssl"} {
		Tool(t, tool)
	}
	state := t.TempDir()
	Must(t, os.Symlink(Binary(t), filepath.Join(state, "sealpost")))
	Must(t, os.WriteFile(filepath.Join(state, ".curlrc"), []byte("fail-with-body\n"), 0o600))

	addresses := map[string]string{}
	if !runs(steps, "sealpost listen") {
		addresses["127.0.0.1:9000"] = NewReceiver(t).Answer(statusFromPath).Listener.Addr().String()
	}
	script := strings.ReplaceAll(scriptFor(steps), "https://webhooks.example.com", "http://127.0.0.1:8080")
	script = loopbackAddress.ReplaceAllStringFunc(script, func(documented string) string {
		if addresses[documented] == "" {
			addresses[documented] = fmt.Sprint("127.0.0.1:", FreePort(t))
		}
		return addresses[documented]
	})
	prelude := fmt.Sprintf("_state=%s _patience=%.0f\n%s", quote(state), Patience.Seconds(), readFile(t, "testdata/runner.bash"))
	path := filepath.Join(state, "guide.bash")
	Must(t, os.WriteFile(path, []byte(prelude+script), 0o600))
	env := []string{"PATH=" + state + ":" + os.Getenv("PATH"), "CURL_HOME=" + state}
	return Command{Program: bash, Args: []string{path}, Env: env}.Run(t)
}

var loopbackAddress = regexp.MustCompile(`127\.0\.0\.1:[1-9]\d*`)

const (
	defaultAddresses = "export SEALPOST_LISTEN=127.0.0.1:8080 SEALPOST_URL=http://127.0.0.1:8080 SEALPOST_ADDR=127.0.0.1:9000\n"
	startServer      = `export SEALPOST_KEY=` + AdminKey + `
sealpost serve --admin-key "$SEALPOST_KEY" --allow-network 127.0.0.0/8
curl -sS -X PUT -H "Authorization: Bearer $SEALPOST_KEY" http://127.0.0.1:8080/api/v1/accounts/acme -d '{"name": "Acme"}'`
)

// scriptFor returns a call of runner.bash's _step for each step.
func scriptFor(steps []step) string {
	if !runs(steps, "sealpost serve") {
		first := 0
		if steps[0].mode == setup {
			first = 1
		}
		steps = slices.Insert(slices.Clone(steps), first, step{place: "starting the server", code: startServer})
	}
	var script strings.Builder
	script.WriteString(defaultAddresses)
	for _, s := range steps {
		fmt.Fprintln(&script, "_step", quote(s.place), quote(s.mode), quote(s.code), quote(outputPattern(s.output)))
	}
	return script.String()
}

// outputPattern returns a POSIX regular expression for documented output. Addresses stay unescaped, so that
// runGuide finds and replaces them.
func outputPattern(output string) string {
	pattern := regexp.QuoteMeta(strings.Join(strings.Fields(output), ""))
	pattern = strings.NewReplacer(`127\.0\.0\.1:`, "127.0.0.1:", `webhooks\.example\.com`, "webhooks.example.com").Replace(pattern)
	return strings.ReplaceAll(pattern, "…", ".*")
}

func runs(steps []step, command string) bool {
	return slices.ContainsFunc(steps, func(s step) bool { return s.isCommand() && strings.Contains(s.code, command) })
}

func statusFromPath(_ context.Context, w http.ResponseWriter, r Request) {
	if status, err := strconv.Atoi(strings.TrimPrefix(r.Path, "/status/")); err == nil {
		w.WriteHeader(status)
	}
}

func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	Must(t, err)
	return string(content)
}
