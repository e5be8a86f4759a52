package upgrade_test

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// checkNoneRemoved checks that every name of the release is still there.
func checkNoneRemoved(t *testing.T, what string, released, current []string) {
	t.Helper()
	if len(released) == 0 {
		t.Fatalf("no %s of the release was found", what)
	}
	for _, name := range released {
		if !slices.Contains(current, name) {
			t.Errorf("this %s is gone: %s", what, name)
		}
	}
}

func TestReleaseKeepsItsRoutesFieldsAndMetrics(t *testing.T) {
	t.Parallel()
	old, now := ServeWith(t, Released(t, "sealpost"), SQLiteStorage(t)), Start(t)
	checkNoneRemoved(t, "route", strings.Split(strings.TrimSpace(ReadFile(t, Released(t, "routes.txt"))), "\n"), now.Handler.Routes())
	released, current := fieldsOf(old.API), fieldsOf(now.API)
	checkNoneRemoved(t, "field", released, current)
	metric := regexp.MustCompile(`(?m)^sealpost_\S+`)
	checkNoneRemoved(t, "metric", metric.FindAllString(old.API.Get("/metrics").Body, -1), metric.FindAllString(now.API.Get("/metrics").Body, -1))

	for _, field := range current {
		member, required := strings.CutSuffix(field, " required")
		if !required || !strings.Contains(member, " request.") || slices.Contains(released, field) {
			continue
		}
		if parent := member[:strings.LastIndex(member, ".")]; slices.Contains(released, parent) {
			t.Errorf("a released request has a new demand: %s", field)
		}
	}
}

// fieldsOf lists what a server's OpenAPI document promises, one line for each parameter, member, type and value.
func fieldsOf(api API) (fields []string) {
	document := gjson.Parse(api.Get("/api/openapi.json").Body)
	for path, item := range document.Get("paths").Map() {
		for method, operation := range item.Map() {
			route := method + " " + path
			fields = append(fields, route, route+" is "+operation.Get("operationId").Str)
			for _, p := range operation.Get("parameters").Array() {
				fields = append(fields, membersOf(document, route+" "+p.Get("in").Str+" "+p.Get("name").Str, p.Get("schema"))...)
			}
			fields = append(fields, membersOf(document, route+" request", operation.Get(`requestBody.content.application/json.schema`))...)
			for status, response := range operation.Get("responses").Map() {
				fields = append(fields, route+" "+status)
				for _, content := range response.Get("content").Map() {
					fields = append(fields, membersOf(document, route+" "+status, content.Get("schema"))...)
				}
			}
		}
	}
	return fields
}

func membersOf(document gjson.Result, name string, schema gjson.Result) (members []string) {
	if !schema.Exists() {
		return nil
	}
	if ref := schema.Get(`\$ref`); ref.Exists() {
		schema = document.Get(strings.ReplaceAll(strings.TrimPrefix(ref.Str, "#/"), "/", "."))
	}
	members = append(members, name)
	for _, kind := range slices.Concat(schema.Get("type").Array(), schema.Get("oneOf.#.type").Array()) {
		members = append(members, name+" as "+kind.Str)
	}
	for _, value := range schema.Get("enum").Array() {
		members = append(members, name+" = "+value.String())
	}
	for member, inner := range schema.Get("properties").Map() {
		members = append(members, membersOf(document, name+"."+member, inner)...)
	}
	for _, member := range schema.Get("required").Array() {
		members = append(members, name+"."+member.Str+" required")
	}
	return append(members, membersOf(document, name+"[]", schema.Get("items"))...)
}

func TestReleaseKeepsItsFlags(t *testing.T) {
	t.Parallel()
	checkNoneRemoved(t, "command, flag or variable", flagsOf(t, Released(t, "sealpost")), flagsOf(t, Binary(t)))
}

var (
	helpFlag    = regexp.MustCompile(`(?m)^ +(-\w, )?--[\w-]+|\$SEALPOST_\w+`)
	helpCommand = regexp.MustCompile(`(?m)^  (?:[a-z.]+ )?([a-z.]+)  +[A-Z]`)
)

// flagsOf reads a program's help, and that of each command under it.
func flagsOf(t *testing.T, program string, command ...string) []string {
	help := Command{Program: program, Args: append(slices.Clone(command), "--help")}.Run(t).Want(t, 0).Output
	path := strings.Join(command, " ")
	names := []string{path}
	for _, flag := range helpFlag.FindAllString(help, -1) {
		names = append(names, path+" "+strings.TrimSpace(flag))
	}
	_, commands, _ := strings.Cut(help, "\nCommands:")
	for _, match := range helpCommand.FindAllStringSubmatch(commands, -1) {
		names = append(names, flagsOf(t, program, append(slices.Clone(command), match[1])...)...)
	}
	return names
}
