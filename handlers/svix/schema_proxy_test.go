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

// schemaProxy validates each response against Svix's OpenAPI document, and records the operations that succeed.
type schemaProxy struct {
	*httptest.Server
	t          *testing.T
	operations http.ServeMux

	mu       sync.Mutex
	compiler *jsonschema.Compiler
	used     map[string]bool
}

func newSchemaProxy(t *testing.T, s *Server) *schemaProxy {
	t.Helper()
	folder, err := exec.CommandContext(t.Context(), "go", "list", "-m", "-f", "{{.Dir}}", module).Output()
	Must(t, err)
	text, err := os.ReadFile(filepath.Join(string(bytes.TrimSpace(folder)), "server", "openapi.json"))
	Must(t, err)
	f := &schemaProxy{t: t, compiler: jsonschema.NewCompiler(), used: map[string]bool{}}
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
		response := httptest.NewRecorder()
		s.Handler.ServeHTTP(response, r)
		f.check(r, response)
		maps.Copy(w.Header(), response.Header())
		w.WriteHeader(response.Code)
		_, _ = w.Write(response.Body.Bytes())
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

func (f *schemaProxy) check(r *http.Request, response *httptest.ResponseRecorder) {
	_, operation := f.operations.Handler(r)
	method, path, found := strings.Cut(operation, " ")
	if !found {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if response.Code < http.StatusMultipleChoices {
		f.used[operation] = true
	}
	if response.Code == http.StatusNoContent { // the document leaves some of these out
		return
	}
	place := []string{"paths", path, strings.ToLower(method), "responses", strconv.Itoa(response.Code), "content", "application/json", "schema"}
	if response.Code == http.StatusUnprocessableEntity {
		place = []string{"components", "schemas", "HTTPValidationError"}
	} else if response.Code >= http.StatusBadRequest {
		place = []string{"components", "schemas", "HttpErrorOut"}
	}
	for i, key := range place {
		place[i] = strings.NewReplacer("/", "~1", "{", "%7B", "}", "%7D").Replace(key)
	}
	schema, err := f.compiler.Compile(documentName + "#/" + strings.Join(place, "/"))
	if err == nil {
		body, _ := jsonschema.UnmarshalJSON(bytes.NewReader(response.Body.Bytes())) // no schema takes nil
		err = schema.Validate(body)
	}
	if err != nil {
		f.t.Errorf("%s answers %d %s: %v", operation, response.Code, response.Body, err)
	}
}

// unused lists the document's operations that have not succeeded.
func (f *schemaProxy) unused() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(f.used)), func(operation string) bool { return f.used[operation] })
}
