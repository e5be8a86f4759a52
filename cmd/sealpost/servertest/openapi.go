package servertest

import (
	"bytes"
	"context"
	"fmt"
	"mime"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"sync"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/sealpost/sealpost/handlers/api"
	"github.com/sealpost/sealpost/handlers/httpx"
)

// openAPI is this checkout's OpenAPI document. Every API response that a test gets is validated against it.
type openAPI struct {
	routes *httpx.Mux
	// document is the decoded JSON.
	document any

	mu       sync.Mutex
	compiler *jsonschema.Compiler // caches what it has compiled
}

const documentName = "file:///openapi.json"

var loadOpenAPI = sync.OnceValues(func() (_ *openAPI, err error) {
	o := &openAPI{routes: &httpx.Mux{}, compiler: jsonschema.NewCompiler()}
	api.Register(o.routes, api.Config{})
	response := httptest.NewRecorder()
	o.routes.ServeHTTP(response, httptest.NewRequestWithContext(context.Background(), http.MethodGet, "/api/openapi.json", nil))
	if o.document, err = jsonschema.UnmarshalJSON(response.Body); err != nil {
		return nil, err
	}
	o.compiler.AssertFormat()
	return o, o.compiler.AddResource(documentName, o.document)
})

// validateResponse returns an error if a response does not match the schema of its route.
func validateResponse(request *http.Request, response *http.Response, body []byte) error {
	o, err := loadOpenAPI()
	if err != nil {
		return err
	}
	_, pattern := o.routes.Handler(request)
	method, path, _ := strings.Cut(pattern, " ")
	if !strings.HasPrefix(path, "/api/v1/") || response.StatusCode/100 == 3 {
		return nil
	}
	location := []string{"paths", path, strings.ToLower(method), "responses", strconv.Itoa(response.StatusCode)}
	if response.StatusCode >= http.StatusBadRequest {
		location[len(location)-1] = "default"
	}
	if len(body) == 0 && o.has(location) && !o.has(append(location, "content")) {
		return nil
	}
	mediaType, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type"))
	location = append(location, "content", mediaType, "schema")
	if !o.has(location) {
		return fmt.Errorf("the OpenAPI document has no response %d of type %q for %s", response.StatusCode, mediaType, pattern)
	}
	var value any = string(body)
	if strings.HasSuffix(mediaType, "json") {
		if value, err = jsonschema.UnmarshalJSON(bytes.NewReader(body)); err != nil {
			return err
		}
	}
	schema, err := o.schemaAt(location)
	if err != nil {
		return err
	}
	return schema.Validate(value)
}

func (o *openAPI) has(location []string) bool {
	value := o.document
	for _, key := range location {
		object, _ := value.(map[string]any)
		value = object[key]
	}
	return value != nil
}

func (o *openAPI) schemaAt(location []string) (*jsonschema.Schema, error) {
	pointer := documentName + "#"
	for _, key := range location {
		pointer += "/" + url.PathEscape(strings.ReplaceAll(key, "/", "~1"))
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.compiler.Compile(pointer)
}
