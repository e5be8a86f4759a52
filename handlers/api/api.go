// Package api is the JSON API under /api/v1, with its OpenAPI description.
package api

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"reflect"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/metrics"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/internal/tracing"
	"github.com/sealpost/sealpost/models"
)

type Config struct {
	Store   *models.Store
	Bodies  *httpx.Bodies
	Metrics *metrics.Metrics
	Log     *slog.Logger
	Version string
	// BasePath is the path of the public URL, or empty.
	BasePath string
	// Tracer is nil if no spans are exported.
	Tracer *tracing.Tracer
}

type server struct {
	Config
	mux  *httpx.Mux
	huma huma.API
}

// Register adds the API's routes.
func Register(mux *httpx.Mux, config Config) {
	s := &server{Config: config, mux: mux}
	c := huma.DefaultConfig("Sealpost", config.Version)
	// Turn off the docs page, which loads from a CDN, and the $schema member in responses.
	c.OpenAPIPath = ""
	c.DocsPath = ""
	c.SchemasPath = ""
	c.CreateHooks = nil
	if config.BasePath != "" {
		c.Servers = []*huma.Server{{URL: config.BasePath}}
	}
	c.Components.SecuritySchemes = map[string]*huma.SecurityScheme{"key": {Type: "http", Scheme: "bearer"}}
	c.Security = []map[string][]string{{"key": {}}}
	documentAs[scope.ID, idSchema](c.Components.Schemas)
	documentAs[models.Nullable[int], *int](c.Components.Schemas)
	documentAs[models.Nullable[[]int], []int](c.Components.Schemas)
	documentAs[models.Nullable[bool], *bool](c.Components.Schemas)
	documentAs[models.Nullable[string], *string](c.Components.Schemas)
	documentAs[models.Nullable[[]string], []string](c.Components.Schemas)
	documentAs[models.Nullable[map[string]string], map[string]string](c.Components.Schemas)
	documentAs[models.Nullable[models.OAuth2Input], models.OAuth2Input](c.Components.Schemas)
	documentAs[rawItem[batchEvent], batchEvent](c.Components.Schemas)
	documentAs[rawItem[models.ImportRow], models.ImportRow](c.Components.Schemas)
	c.Transformers = append(c.Transformers, explainQueryError)
	s.huma = humago.New(s, c)

	s.routes()
	mux.HandleFunc("GET /api/openapi.json", func(w http.ResponseWriter, _ *http.Request) {
		httpx.WriteJSON(w, http.StatusOK, "application/json", s.huma.OpenAPI())
	})
	mux.HandleFunc("/api/", s.noRoute)
}

// documentAs gives T the OpenAPI schema of As.
func documentAs[T, As any](schemas huma.Registry) {
	schemas.RegisterTypeAlias(reflect.TypeFor[T](), reflect.TypeFor[As]())
}

// explainQueryError replaces the detail of huma's own errors, "validation failed", with the parameter and its error.
func explainQueryError(_ huma.Context, _ string, response any) (any, error) {
	if problem, ok := response.(*huma.ErrorModel); ok && len(problem.Errors) > 0 {
		if name, ok := strings.CutPrefix(problem.Errors[0].Location, "query."); ok {
			problem.Detail = name + ": " + problem.Errors[0].Message
		}
	}
	return response, nil
}

type idSchema string

// Schema implements huma.SchemaProvider.
func (idSchema) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{OneOf: []*huma.Schema{{Type: huma.TypeInteger}, {Type: huma.TypeString}}}
}

// optionalID is written as null when it is empty.
type optionalID scope.ID

func (id optionalID) MarshalJSON() ([]byte, error) { return json.Marshal(httpx.OrNull(scope.ID(id))) }

// Schema implements huma.SchemaProvider.
func (optionalID) Schema(registry huma.Registry) *huma.Schema {
	schema := idSchema("").Schema(registry)
	schema.OneOf = append(schema.OneOf, &huma.Schema{Type: "null"})
	return schema
}

type requestContextKey struct{}

// HandleFunc is called by huma to add a route. Authenticating here means that no route can omit it.
func (s *server) HandleFunc(pattern string, next func(http.ResponseWriter, *http.Request)) {
	s.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		caller, err := httpx.Bearer(s.Store, w, r, "API")
		if err != nil {
			WriteProblem(w, r, s.Log, err)
			return
		}
		c := &requestContext{server: s, ctx: r.Context(), w: w, r: r, caller: caller}
		next(w, r.WithContext(context.WithValue(r.Context(), requestContextKey{}, c)))
	})
}

// ServeHTTP completes humago.Mux.
func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.mux.ServeHTTP(w, r) }

func (s *server) noRoute(w http.ResponseWriter, r *http.Request) {
	allowed := s.mux.Methods(r)
	document := s.BasePath + "/api/openapi.json"
	problem := &huma.ErrorModel{Status: http.StatusNotFound, Detail: "there is no such route; " + document + " lists them"}
	if len(allowed) > 0 {
		w.Header().Set("Allow", strings.Join(allowed, ", "))
		problem.Status = http.StatusMethodNotAllowed
		problem.Detail = "this route takes " + strings.Join(allowed, ", ")
	}
	problem.Title = http.StatusText(problem.Status)
	httpx.WriteJSON(w, problem.Status, problemType, problem)
}

const problemType = "application/problem+json"

// WriteProblem writes an error as an RFC 9457 problem.
func WriteProblem(w http.ResponseWriter, r *http.Request, log *slog.Logger, err error) {
	problem := problemOf(w, r, log, err)
	httpx.WriteJSON(w, problem.Status, problemType, problem)
}

func problemOf(w http.ResponseWriter, r *http.Request, log *slog.Logger, err error) *huma.ErrorModel {
	status, e := httpx.Refuse(w, r, log, err)
	problem := &huma.ErrorModel{Status: status, Title: http.StatusText(status), Detail: e.Message}
	for _, field := range e.Fields {
		problem.Errors = append(problem.Errors, &huma.ErrorDetail{Location: field.Field, Message: field.Message})
	}
	return problem
}
