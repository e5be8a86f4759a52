// Package svix serves the open API of Svix, so that its SDKs work unchanged. It is an adapter over the
// same store as Sealpost's own API: an application is an account, an endpoint a webhook in the svix
// format, and a message an event.
package svix

import (
	"cmp"
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/internal/metrics"
	"github.com/sealpost/sealpost/internal/tracing"
	"github.com/sealpost/sealpost/models"
)

type Config struct {
	Store   *models.Store
	Bodies  *httpx.Bodies
	Metrics *metrics.Metrics
	Log     *slog.Logger
	// Deprecated: Retention has no effect.
	Retention time.Duration
	// Tracer is nil if no spans are exported.
	Tracer *tracing.Tracer
}

// source names this API in the audit log.
const source = "Svix API"

// requestContext holds one authenticated request.
type requestContext struct {
	*Config
	ctx    context.Context
	w      http.ResponseWriter
	r      *http.Request
	caller models.Caller
	query  parameters
	body   []byte
	// names maps the store's field names to this API's, for error messages.
	names map[string]string
	// span is set for a traced route.
	span tracing.PublishSpan
}

type handler func(*requestContext) (models.Answer, error)

// Register adds the API's routes.
func Register(mux *httpx.Mux, config Config) {
	for _, route := range routes {
		mux.HandleFunc(route.pattern(), func(w http.ResponseWriter, r *http.Request) {
			allowCORS(w)
			c := &requestContext{Config: &config, ctx: r.Context(), w: w, r: r, query: parameters{values: r.URL.Query()}, names: route.names}
			response, err := c.serve(route)
			if err != nil {
				c.writeError(err)
				return
			}
			c.span.End(response.Status)
			if len(response.Body) > 0 {
				w.Header().Set("Content-Type", "application/json")
			}
			w.WriteHeader(response.Status)
			_, _ = w.Write(response.Body) // fails only when the client has gone
		})
	}
	registerHealth(mux, config)
	registerCatchAll(mux)
}

// allowCORS lets a platform's own pages call the API with a portal token. Any origin is safe, because this API uses no
// cookies.
func allowCORS(w http.ResponseWriter) { w.Header().Set("Access-Control-Allow-Origin", "*") }

func (c *requestContext) serve(route route) (response models.Answer, err error) {
	if c.caller, err = c.authenticate(); err != nil {
		return response, err
	}
	if route.traced {
		c.span = c.Tracer.StartPublish(c.r)
	}
	if route.need != "" { // the store checks it again
		if err := c.caller.Need(route.need); err != nil {
			return response, err
		}
	}
	if err := c.checkParameters(route.parameters); err != nil {
		return response, err
	}
	var release func()
	c.body, release, err = c.Bodies.ReadFor(c.w, c.r, c.caller, c.r.PathValue("app"))
	defer release()
	if err != nil {
		return response, err
	}
	if c.r.Method != http.MethodPost || route.noReplay || c.idempotencyKey() == "" {
		return route.handle(c)
	}
	request := c.r.URL.Path + "?" + c.r.URL.RawQuery + " " + c.idempotencyKey()
	response, repeat, err := c.Store.Once(c.ctx, c.caller, request, func() (models.Answer, error) { return route.handle(c) })
	if repeat {
		c.markReplayed()
	}
	return response, err
}

// authenticate accepts an API key, or the token that came with a portal link.
func (c *requestContext) authenticate() (models.Caller, error) {
	caller, err := httpx.Bearer(c.Store, c.w, c.r, source)
	token := httpx.BearerToken(c.r)
	if !models.Is(err, models.Unauthorized) || !strings.HasPrefix(token, models.TokenPrefix) {
		return caller, err
	}
	caller, err = c.Store.CallerOfToken(c.ctx, token, source)
	if !models.Is(err, models.Unauthorized) {
		c.w.Header().Del("WWW-Authenticate")
	}
	return caller, err
}

func (c *requestContext) idempotencyKey() string {
	return strings.TrimSpace(c.r.Header.Get("Idempotency-Key"))
}

func (c *requestContext) markReplayed() { c.w.Header().Set("Idempotent-Replayed", "true") }

// decode reads the body. It rejects unknown members, so T must also list the ignored ones.
func decode[T any](c *requestContext) (in T, err error) {
	if string(c.body) == "[]" { // PHP encodes an empty object like this
		return in, nil
	}
	err = httpx.Decode(c.body, &in)
	if err != nil && len(models.Explain(err).Fields) == 0 {
		return in, models.InvalidField(wholeBody, "%s", err)
	}
	return in, err
}

// ignored is the type of a member that is accepted and has no effect.
type ignored = json.RawMessage

// respond encodes the value as JSON, or returns err if that is not nil.
func respond[T any](status int, value T, err error) (models.Answer, error) {
	if err != nil {
		return models.Answer{}, err
	}
	body, err := jsontext.Marshal(value)
	return models.Answer{Status: status, Body: append(body, '\n')}, err
}

func failure(err error) (models.Answer, error) { return models.Answer{}, err }

func noContent(err error) (models.Answer, error) {
	return models.Answer{Status: http.StatusNoContent}, err
}

// timeOf returns the first time that is set, or else the Unix epoch, because the SDKs require a time.
func timeOf(times ...models.Time) time.Time { return time.UnixMicro(int64(cmp.Or(times...))).UTC() }
