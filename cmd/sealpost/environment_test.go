package main

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/internal/textenc/texttest"
)

// commandFlag is one flag of one command, which is parsed but never run.
type commandFlag struct {
	*kong.Flag
	parser *kong.Kong
	env    *environment
	// args has all that the command requires, except this flag.
	args []string
}

func everyFlag(t *testing.T, test func(t *testing.T, flag commandFlag)) {
	for leaf, command := range newParser(t.Context(), &cli{}, nil).Model.Leaves(false) {
		for i, flag := range slices.Concat(command.AllFlags(false)...) {
			if !hasVariable(flag) {
				continue
			}
			t.Run(command.Path()+" --"+flag.Name, func(t *testing.T) {
				f := commandFlag{env: &environment{}, args: strings.Fields(command.Path())}
				f.parser = newParser(t.Context(), &cli{}, f.env)
				flags := slices.Concat(f.parser.Model.Leaves(false)[leaf].AllFlags(false)...)
				f.Flag = flags[i]
				for _, other := range flags {
					if other.Required && other != f.Flag {
						f.args = append(f.args, "--"+other.Name+"=x")
					}
				}
				for range command.Positional {
					f.args = append(f.args, "x")
				}
				test(t, f)
			})
		}
	}
}

func (f commandFlag) parse(variables map[string]string, args ...string) (any, error) {
	*f.env = environment{lookup: func(name string) (string, bool) { value, set := variables[name]; return value, set }}
	_, err := f.parser.Parse(slices.Concat(f.args, args))
	return f.Target.Interface(), err
}

func (f commandFlag) fromVariable(saved string) (any, error) {
	return f.parse(map[string]string{variableOf(f.Name): saved})
}

// reads checks that the variable gives what the text gives on the command line.
func (f commandFlag) reads(t *testing.T, saved, text string, warned bool) {
	t.Helper()
	want, err := f.parse(nil, "--"+f.Name+"="+text)
	Must(t, err)
	got, err := f.fromVariable(saved)
	if err != nil || !reflect.DeepEqual(got, want) || (len(f.env.warnings) > 0) != warned {
		t.Errorf("%q gave %#v, error %v, warnings %q; want %#v", saved, got, err, f.env.warnings, want)
	}
}

// sample is a valid value that is not the default. A flag of a new type needs one here.
func (f commandFlag) sample() string {
	if f.Enum != "" {
		return f.EnumSlice()[1]
	}
	if text, ok := map[string]string{"format": "standard", "public-key": "whpk_" + strings.Repeat("A", 43) + "="}[f.Name]; ok {
		return text
	}
	return map[string]string{
		"string": "Sample", "[]string": "One,Two", "map[string]string": "url=Address", "bool": "true", "int": "7", "[]int": "2,3", "slog.Level": "warn",
		"server.Retention": "40d", "server.AuditRetention": "40d", "timetext.Flag": "2026-03-04T09:15:02Z",
	}[f.Target.Type().String()]
}

func TestRuleVariablesAreReadAsSaved(t *testing.T) {
	t.Parallel()
	everyFlag(t, func(t *testing.T, f commandFlag) {
		text := f.sample()
		if text == "" {
			t.Fatalf("no sample for the type %s", f.Target.Type())
		}
		f.reads(t, text, text, false)
		// These are spelt out, so that taking one off the product's lists fails.
		verbatim := f.Name == "batch" || f.Name == "pfx-password"
		opaque := slices.Contains([]string{"admin-key", "key", "secret", "oidc-client-secret", "cert-id", "lineage"}, f.Name)
		for _, form := range []string{" %s ", "%s\r", "%s\n", "%s\r\n\r\n", "\t%s", "\u00a0%s\u00a0"} {
			if saved := fmt.Sprintf(form, text); verbatim {
				f.reads(t, saved, saved, false)
			} else {
				f.reads(t, saved, text, false)
			}
		}
		for _, form := range []string{`"%s"`, `'%s'`, "\"%s\"\r", ` " %s" `, "“%s”", "\u202a%s"} {
			if saved := fmt.Sprintf(form, text); verbatim || opaque {
				f.reads(t, saved, saved, opaque)
				Lacks(t, strings.Join(f.env.warnings, ""), text)
			} else {
				f.reads(t, saved, text, false)
			}
		}
		if verbatim || opaque {
			return
		}
		forms := []string{"\ufeff" + text, text + "\u200b", "\xff\xfe" + text + "\r"}
		switch first, second, _ := strings.Cut(text, ","); {
		case f.IsBool():
			forms = append(forms, "TRUE", "Yes", "on", "Y", "1")
			f.reads(t, "Off", "false", false)
		case f.Enum != "":
			forms = append(forms, strings.ToUpper(text))
		case f.IsSlice() && f.Tag.Sep == ',':
			for _, form := range []string{"%s, %s, ", "%s %s", "%s\r\n%s\r\n", `"%s", "%s"`, ",%s,,%s"} {
				forms = append(forms, fmt.Sprintf(form, first, second))
			}
		}
		for _, saved := range forms {
			f.reads(t, saved, text, false)
		}
	})
}

func TestRuleAnEmptyVariableIsUnset(t *testing.T) {
	t.Parallel()
	everyFlag(t, func(t *testing.T, f commandFlag) {
		if f.Required || slices.Contains(verbatimFlags, f.Name) {
			f.reads(t, "", "", false)
			return
		}
		want, err := f.parse(nil)
		Must(t, err)
		for _, saved := range []string{"", " ", "\r", `""`, "''\r"} {
			if got, err := f.fromVariable(saved); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%q gave %#v, error %v; want %#v", saved, got, err, want)
			}
		}
	})
}

func TestRuleABadVariableIsNamed(t *testing.T) {
	t.Parallel()
	everyFlag(t, func(t *testing.T, f commandFlag) {
		bad := map[string]string{variableOf(f.Name): "1,000 # a comment"}
		if _, refused := f.parse(nil, "--"+f.Name+"="+bad[variableOf(f.Name)]); refused != nil {
			_, err := f.parse(bad)
			Contains(t, fmt.Sprint(f.env.nameVariables(err)), variableOf(f.Name))
			if f.Target.Kind() != reflect.String || f.Enum != "" { // the others are checked by their commands
				Contains(t, fmt.Sprint(err), variableOf(f.Name)+` is "1,000`)
			}
		}
		if _, err := f.parse(bad, "--"+f.Name+"="+f.sample()); err != nil {
			t.Errorf("the command line did not win: %v", err)
		}
		Contains(t, helpWithVariable(f.Value), "$"+variableOf(f.Name))
	})
}

func TestRuleAPathThatExistsIsKept(t *testing.T) {
	t.Parallel()
	everyFlag(t, func(t *testing.T, f commandFlag) {
		if f.Name == "data" || f.Name == "spool" || f.PlaceHolder == "FILE" {
			path := WriteFile(t, "name\r", "")
			f.reads(t, path, path, true)
		}
	})
}

func TestAnEmptyDataFolderStillFindsItsKey(t *testing.T) { // not parallel: it changes the working folder
	t.Chdir(filepath.Dir(WriteFile(t, "master.key", "")))
	everyFlag(t, func(t *testing.T, f commandFlag) {
		if f.Name == "data" {
			f.reads(t, "", ".", false)
		}
	})
}

func TestRetentionInWords(t *testing.T) {
	t.Parallel()
	everyFlag(t, func(t *testing.T, f commandFlag) {
		if !strings.HasSuffix(f.Name, "retention") {
			return
		}
		for _, saved := range []string{"28 d", "28 Days", "28days", "28\u00a0days", "4 weeks", "672 hours", "40320 min"} {
			f.reads(t, saved, (28 * 24 * time.Hour).String(), false)
		}
		for _, saved := range []string{"6 m", "6 months", "1 year", "2 8d", "30", "65535 weeks"} {
			_, err := f.fromVariable(saved)
			Contains(t, fmt.Sprint(err), variableOf(f.Name), "days")
		}
	})
}

func TestLeadingZerosAreNotOctal(t *testing.T) {
	t.Parallel()
	var commands cli
	env := &environment{lookup: func(name string) (string, bool) { return "010", name == "SEALPOST_MAX_WEBHOOKS" }}
	if _, err := newParser(t.Context(), &commands, env).Parse([]string{"serve"}); err != nil || commands.Serve.MaxWebhooks != 10 {
		t.Errorf("010 was read as %d: %v", commands.Serve.MaxWebhooks, err)
	}
}

func TestUnknownVariables(t *testing.T) {
	t.Parallel()
	model := newParser(t.Context(), &cli{}, nil).Model
	for entry, want := range map[string]string{
		"SEALPOST_RETENSION=hunter2":    "did you mean SEALPOST_RETENTION?",
		"SEALPOST_DATABASE_URL=hunter2": "did you mean SEALPOST_DATABASE?",
		"sealpost_master-key=hunter2":   "did you mean SEALPOST_MASTER_KEY?",
		"SEALPOST_PORT=8080":            "did you mean SEALPOST_LISTEN?",
		"\ufeffSEALPOST_DATA=hunter2":   "write it as SEALPOST_DATA=value",
		"SEALPOST_KEY: hunter2=":        "write it as SEALPOST_KEY=value",
	} {
		got := strings.Join(unknownVariables(model, []string{entry}, false), "")
		Contains(t, got, want)
		Lacks(t, got, "hunter2")
	}
	quiet := []string{
		"SEALPOST_PORT=tcp://10.0.0.11:8080", "SEALPOST_SERVICE_HOST=10.0.0.11", "SEALPOST_SERVICE_PORT=8080", "SEALPOST_SERVICE_PORT_HTTP=8080",
		"SEALPOST_PORT_8080_TCP=tcp://10.0.0.11:8080", "SEALPOST_PORT_8080_TCP_ADDR=10.0.0.11", "SEALPOST_DATABASE_PORT=tcp://10.0.0.12:5432", "HOME=/",
	}
	for _, name := range variablesOf(model) {
		if serviceLink.MatchString(name + "=tcp://10.0.0.11:8080") {
			t.Errorf("Kubernetes would set %s; give the flag another name", name)
		}
		quiet = append(quiet, name+"=x")
	}
	if got := slices.Concat(unknownVariables(model, quiet, true), unknownVariables(model, []string{"SEALPOST_IMAGE=x"}, false)); len(got) > 0 {
		t.Errorf("warned: %q", got)
	}
}

func TestServeFromAWindowsEnvFile(t *testing.T) {
	t.Parallel()
	storage := SQLiteStorage(t)
	Serve(t, storage).Stop()
	path := MasterKeyFile(storage)
	Must(t, os.WriteFile(path, []byte(`"`+strings.TrimSpace(ReadFile(t, path))+"\" \r\n"), 0o600)) // as echo in cmd.exe writes it
	serve := Command{Args: []string{"serve"}, Env: []string{
		`SEALPOST_DATA="` + storage.Data + "\"\r", "SEALPOST_DATABASE=\r", "SEALPOST_LISTEN='127.0.0.1:0'\r", "SEALPOST_ADMIN_KEY=" + AdminKey + "\r",
		"SEALPOST_MAX_WEBHOOKS=\r", "SEALPOST_LOG_FORMAT=JSON\r", "SEALPOST_LOG_LEVEL=Warning\r", "SEALPOST_IMAGE=x",
	}}
	p := serve.Start(t).Listening()
	p.API.Account("acme")
	p.Await(`"level":"WARN","msg":"SEALPOST_IMAGE is not a setting`)
	ServeCommand(storage).Run(t).Want(t, 1, "already running")

	serve.Env = append(serve.Env, "SEALPOST_ALLOW_NETWORK=lan")
	serve.Run(t).Want(t, 1, "not a network", "--allow-network was set by SEALPOST_ALLOW_NETWORK")
}

func TestAPasswordThatCutsItsURLShortIsRejected(t *testing.T) {
	t.Parallel()
	for flag, scheme := range map[string]string{"--smtp": "smtp", "--proxy": "http"} {
		for _, mark := range []string{"/", "?", "#"} {
			url := scheme + "://localhost:1" + mark + "hunter2@127.0.0.1"
			// The key is too short, so that no server starts whatever becomes of the URL.
			run := ServeCommand(SQLiteStorage(t), flag, url, "--mail-from", "a@example.com", "--admin-key", "short").Run(t)
			Lacks(t, run.Want(t, 1, flag, "percent-encoded").Output, "hunter2")
		}
	}
}

func TestAnEmptyAccountIsNamed(t *testing.T) {
	t.Parallel()
	env := []string{"SEALPOST_ACCOUNT=\r", "SEALPOST_URL=" + NewReceiver(t).URL}
	Command{Args: []string{"publish"}, Env: env, Stdin: strings.NewReader("{}")}.Run(t).Want(t, 1, "--account is empty", "SEALPOST_ACCOUNT")
	Command{Args: []string{"hook", "certbot"}, Env: env}.Run(t).Want(t, 0, "warning: --account is empty")
}

func TestAuthoritiesThatGoSkipsArePointedOut(t *testing.T) {
	t.Parallel()
	run := func(path string) string {
		return Command{Args: []string{"version"}, Env: []string{"SSL_CERT_FILE=" + path}}.Run(t).Want(t, 0).Output
	}
	for form, saved := range texttest.Saved(certtest.Root().PEM + certtest.Root().PEM) {
		output := run(WriteFile(t, "roots.pem", saved))
		if readable := form == "clean" || form == "CRLF"; strings.Contains(output, "save it as PEM") == readable {
			t.Errorf("%s: %s", form, output)
		}
	}
	Contains(t, run("roots.pem\r"), `SSL_CERT_FILE is "roots.pem\r"`, "no such file")
}
