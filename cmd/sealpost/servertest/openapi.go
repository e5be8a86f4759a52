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
	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/handlers/api"
	"github.com/sealpost/sealpost/handlers/httpx"
)

// description is this checkout's OpenAPI document. Every answer of the API that a test gets is
// checked against it.
type description struct {
	routes   *httpx.Mux
	document gjson.Result

	mu       sync.Mutex
	compiler *jsonschema.Compiler
}

const documentName = "file:///openapi.json"

var describe = sync.OnceValues(func() (*description, error) {
	d := &description{routes: &httpx.Mux{}, compiler: jsonschema.NewCompiler()}
	api.Register(d.routes, api.Config{})
	answer := httptest.NewRecorder()
	d.routes.ServeHTTP(answer, httptest.NewRequestWithContext(context.Background(), http.MethodGet, "/api/openapi.json", nil))
	d.document = gjson.Parse(answer.Body.String())
	parsed, err := jsonschema.UnmarshalJSON(answer.Body)
	if err != nil {
		return nil, err
	}
	d.compiler.AssertFormat()
	return d, d.compiler.AddResource(documentName, parsed)
})

// checkAnswer says how an answer differs from what the document promises for its route.
func checkAnswer(request *http.Request, answer *http.Response, body []byte) error {
	d, err := describe()
	if err != nil {
		return err
	}
	_, pattern := d.routes.Handler(request)
	method, path, _ := strings.Cut(pattern, " ")
	if !strings.HasPrefix(path, "/api/v1/") || answer.StatusCode/100 == 3 {
		return nil
	}
	place := []string{"paths", path, strings.ToLower(method), "responses", strconv.Itoa(answer.StatusCode)}
	if answer.StatusCode >= http.StatusBadRequest {
		place[len(place)-1] = "default"
	}
	if len(body) == 0 && d.has(place) && !d.has(append(place, "content")) {
		return nil
	}
	mediaType, _, _ := mime.ParseMediaType(answer.Header.Get("Content-Type"))
	place = append(place, "content", mediaType, "schema")
	if !d.has(place) {
		return fmt.Errorf("the OpenAPI document has no answer %d of type %q for %s", answer.StatusCode, mediaType, pattern)
	}
	var value any = string(body)
	if strings.HasSuffix(mediaType, "json") {
		if value, err = jsonschema.UnmarshalJSON(bytes.NewReader(body)); err != nil {
			return err
		}
	}
	schema, err := d.schemaAt(place)
	if err != nil {
		return err
	}
	return schema.Validate(value)
}

func (d *description) has(place []string) bool {
	value := d.document
	for _, key := range place {
		value = value.Get(gjson.Escape(key))
	}
	return value.Exists()
}

func (d *description) schemaAt(place []string) (*jsonschema.Schema, error) {
	pointer := documentName + "#"
	for _, key := range place {
		pointer += "/" + url.PathEscape(strings.ReplaceAll(key, "/", "~1"))
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.compiler.Compile(pointer)
}
