package main

import (
	"fmt"
	"log/slog"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/internal/textenc"
)

const variablePrefix = "SEALPOST_"

func variableOf(flagName string) string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(flagName, "-", "_"))
}

func hasVariable(flag *kong.Flag) bool { return flag != nil && flag.Name != "help" }

// helpWithVariable adds the environment variable's name to a flag's help. It is set on a copy, because kong would otherwise
// read the variable itself.
func helpWithVariable(value *kong.Value) string {
	shown := kong.Value{Help: value.Help, Tag: &kong.Tag{}}
	if hasVariable(value.Flag) {
		shown.Tag.Envs = []string{variableOf(value.Name)}
	}
	return kong.DefaultHelpValueFormatter(&shown)
}

// environment resolves flags from environment variables. It removes the quotes and white space that env files and
// Kubernetes secrets tend to leave around a value.
type environment struct {
	lookup func(name string) (string, bool)

	// resolved lists the flags that were set from a variable, such as --listen.
	resolved []string
	warnings []string
}

// opaqueFlags are secrets and identifiers that may really contain quotes or invisible characters. Cleaning one would lock
// clients out or split a certificate's history. Each maps to the trimming that its value gets later anyway.
var opaqueFlags = map[string]func(string) string{
	"admin-key":          strings.TrimSpace,
	"key":                strings.TrimSpace,
	"cert-id":            strings.TrimSpace,
	"lineage":            textenc.Trim,
	"secret":             textenc.Trim,
	"oidc-client-secret": textenc.Trim,
}

// verbatimFlags are never trimmed. A changed --batch would publish every record again, and a PKCS #12 password is tried
// both as given and cleaned.
var verbatimFlags = []string{"batch", "pfx-password"}

// resolve is a kong.ResolverFunc. An empty variable counts as unset, except for a required flag: a hook can then print a
// warning, instead of exiting with a usage error that would fail its ACME client.
//
//nolint:nilnil // kong takes nil for no value
func (e *environment) resolve(_ *kong.Context, _ *kong.Path, flag *kong.Flag) (any, error) {
	raw, set := e.lookup(variableOf(flag.Name))
	if path, _ := e.lookup(variableOf(flag.Name) + fileSuffix); raw == "" && textenc.Clean(path) != "" && slices.Contains(secretFlags, flag.Name) {
		var err error
		if raw, err = readSecret(textenc.Clean(path)); err != nil {
			return nil, fmt.Errorf("%s%s: %w", variableOf(flag.Name), fileSuffix, err)
		}
		set = true
	}
	if !set || !hasVariable(flag) {
		return nil, nil
	}
	text := e.clean(flag, raw)
	if text == "" && !flag.Required {
		return nil, nil
	}
	if want := invalidValueHint(flag, text); want != "" { // no secret gets here, since any text is a valid string
		return nil, fmt.Errorf("%s is %q; %s", variableOf(flag.Name), text, want)
	}
	e.resolved = append(e.resolved, "--"+flag.Name)
	return text, nil
}

var leadingZeros = regexp.MustCompile(`^0+(\d)`)

func (e *environment) clean(flag *kong.Flag, raw string) string {
	text := textenc.Clean(raw)
	if target := flag.Target.Type(); target == reflect.TypeFor[int]() || target == reflect.TypeFor[[]int]() {
		text = leadingZeros.ReplaceAllString(text, "$1") // or kong would read it as octal
	}
	trim, opaque := opaqueFlags[flag.Name]
	switch {
	case slices.Contains(verbatimFlags, flag.Name):
		return raw
	case opaque && text != "" && text != trim(raw):
		e.warnings = append(e.warnings, variableOf(flag.Name)+" has quotes or an invisible character around it, which count as part of it; remove them unless that is meant")
		return raw
	case (flag.PlaceHolder == "DIR" || flag.PlaceHolder == "FILE") && text != raw && exists(raw):
		e.warnings = append(e.warnings, fmt.Sprintf("%s is %q, with quotes or spaces. That path exists, so it is used; rename it to use %q", variableOf(flag.Name), raw, text))
		return raw
	case flag.Name == "data" && raw == "" && exists("master.key"): // on PostgreSQL, an empty --data put the key there
		return "."
	case flag.IsSlice() && flag.Tag.Sep != -1:
		return cleanList(text, flag.Tag.Sep)
	}
	return canonicalWord(flag, text)
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// cleanList also splits at spaces and line breaks, and drops empty items.
func cleanList(text string, separator rune) string {
	var items []string
	for _, field := range strings.Fields(strings.Join(kong.SplitEscaped(text, separator), " ")) {
		if item := textenc.Clean(field); item != "" {
			items = append(items, item)
		}
	}
	return kong.JoinEscaped(items, separator)
}

// canonicalWord returns kong's spelling of a boolean, a log level or one of an enum's words.
func canonicalWord(flag *kong.Flag, text string) string {
	switch word := strings.ToLower(text); {
	case flag.IsBool() && (word == "on" || word == "y"):
		return "true"
	case flag.IsBool() && (word == "off" || word == "n"):
		return "false"
	case flag.Target.Type() == reflect.TypeFor[slog.Level]() && word == "warning":
		return "warn"
	case flag.Enum != "" && flag.EnumMap()[word]:
		return word
	}
	return text
}

// invalidValueHint says what to write instead, or returns "" if the text is valid for the flag.
func invalidValueHint(flag *kong.Flag, text string) string {
	if flag.Enum != "" && !flag.EnumMap()[text] {
		return "use one of " + strings.Join(flag.EnumSlice(), ", ")
	}
	decoding := &kong.DecodeContext{Value: flag.Value, Scan: kong.Scan().PushTyped(text, kong.FlagValueToken)}
	decoded := reflect.New(flag.Target.Type()).Elem()
	err := flag.Mapper.Decode(decoding, decoded)
	if err == nil {
		return ""
	}
	switch decoded.Interface().(type) {
	case bool:
		return "write true or false"
	case int, []int:
		return "write whole numbers, in digits only"
	case slog.Level:
		return "use one of debug, info, warn, error"
	}
	return strings.TrimPrefix(err.Error(), fmt.Sprintf("%q is ", text))
}

var flagInText = regexp.MustCompile(`--[a-z][a-z-]*`)

// nameVariables adds to an error which of the flags that it names were set by a variable.
func (e *environment) nameVariables(err error) error {
	if err == nil {
		return nil
	}
	named := flagInText.FindAllString(err.Error(), -1)
	for _, flag := range e.resolved {
		if slices.Contains(named, flag) {
			err = fmt.Errorf("%w\n%s was set by %s", err, flag, variableOf(flag[2:]))
		}
	}
	return err
}
