package svix_test

import (
	"bytes"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/tidwall/gjson"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// module has Svix's Go SDK, and the OpenAPI document of its open server.
const module = "github.com/svix/svix-webhooks"

const documentName = "file:///svix.json"

// front stands before a server. It holds each answer against Svix's OpenAPI document, and notes the operations that succeed.
type front struct {
	*httptest.Server
	t          *testing.T
	operations http.ServeMux

	mu       sync.Mutex
	compiler *jsonschema.Compiler
	used     map[string]bool
}

func newFront(t *testing.T, s *Server) *front {
	t.Helper()
	folder, err := exec.CommandContext(t.Context(), "go", "list", "-m", "-f", "{{.Dir}}", module).Output()
	Must(t, err)
	text, err := os.ReadFile(filepath.Join(string(bytes.TrimSpace(folder)), "server", "openapi.json"))
	Must(t, err)
	f := &front{t: t, compiler: jsonschema.NewCompiler(), used: map[string]bool{}}
	parsed, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	Must(t, err)
	allowNull(parsed)
	Must(t, f.compiler.AddResource(documentName, parsed))
	for path, methods := range gjson.GetBytes(text, "paths").Map() {
		for method := range methods.Map() {
			f.used[strings.ToUpper(method)+" "+path] = false
			f.operations.Handle(strings.ToUpper(method)+" "+path, http.NotFoundHandler())
		}
	}
	f.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer := httptest.NewRecorder()
		s.Handler.ServeHTTP(answer, r)
		f.check(r, answer)
		maps.Copy(w.Header(), answer.Header())
		w.WriteHeader(answer.Code)
		_, _ = w.Write(answer.Body.Bytes())
	}))
	t.Cleanup(f.Close)
	return f
}

// allowNull respells OpenAPI's "nullable" as JSON Schema has it.
func allowNull(value any) {
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			allowNull(item)
		}
	case map[string]any:
		if kind, typed := value["type"].(string); typed && value["nullable"] == true {
			value["type"] = []any{kind, "null"}
		}
		for _, member := range value {
			allowNull(member)
		}
	}
}

func (f *front) check(r *http.Request, answer *httptest.ResponseRecorder) {
	_, operation := f.operations.Handler(r)
	method, path, found := strings.Cut(operation, " ")
	if !found {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if answer.Code < http.StatusMultipleChoices {
		f.used[operation] = true
	}
	if answer.Code == http.StatusNoContent { // the document leaves some of these out
		return
	}
	place := []string{"paths", path, strings.ToLower(method), "responses", strconv.Itoa(answer.Code), "content", "application/json", "schema"}
	if answer.Code == http.StatusUnprocessableEntity {
		place = []string{"components", "schemas", "HTTPValidationError"}
	} else if answer.Code >= http.StatusBadRequest {
		place = []string{"components", "schemas", "HttpErrorOut"}
	}
	for i, key := range place {
		place[i] = strings.NewReplacer("/", "~1", "{", "%7B", "}", "%7D").Replace(key)
	}
	schema, err := f.compiler.Compile(documentName + "#/" + strings.Join(place, "/"))
	if err == nil {
		body, _ := jsonschema.UnmarshalJSON(bytes.NewReader(answer.Body.Bytes())) // no schema takes nil
		err = schema.Validate(body)
	}
	if err != nil {
		f.t.Errorf("%s answers %d %s: %v", operation, answer.Code, answer.Body, err)
	}
}

// unused lists the document's operations that have not succeeded.
func (f *front) unused() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(f.used)), func(operation string) bool { return f.used[operation] })
}
