package api

import (
	"cmp"
	"context"
	"net/http"
	"reflect"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/tracing"
	"github.com/sealpost/sealpost/models"
)

// requestContext holds one authenticated request.
type requestContext struct {
	*server
	ctx    context.Context
	w      http.ResponseWriter
	r      *http.Request
	caller models.Caller
	// tenant is the account of the path, for routes whose parameters embed InAccount.
	tenant *models.Tenant
	// span is set for a traced route.
	span tracing.PublishSpan
}

// none is the type of parameters, a body or a response that a route does not have.
type none struct{}

// InAccount is embedded in the parameters of every route under an account. Embedded parameter types must be exported,
// because huma reads only exported fields.
type InAccount struct {
	Account string `path:"account" doc:"The platform's own key for the customer, or the account's uid"`
}

func (p InAccount) accountKey() string { return p.Account }

// Paged are the parameters of a list.
type Paged struct {
	Limit  int    `query:"limit" minimum:"1" maximum:"250" default:"50"`
	Cursor string `query:"cursor" doc:"The next_cursor of the page before"`
}

func (p Paged) page() models.PageRequest { return models.PageRequest{Cursor: p.Cursor, Limit: p.Limit} }

type objectPath struct {
	InAccount
	ID string `path:"id"`
}

type namePath struct {
	Name string `path:"name"`
}

type listPath struct {
	InAccount
	Paged
}

// op holds the documentation and the options of a route.
type op struct {
	id      string // tag.action
	status  int    // by default 200, or 204 if the response is none
	summary string
	// media is the content type of a response that is not JSON.
	media string
	// anyEmptyBody accepts what clients send for "no body", such as null, as an empty object.
	anyEmptyBody bool
	// replaces means that the body replaces a whole object, so it must not be empty.
	replaces bool
	// strict rejects every unknown query parameter. Only released routes ignore any.
	strict bool
	// bulk raises the limit on the body, which has many objects.
	bulk bool
	// tooLarge replaces the error for a body over the limit, where only one field can be the cause.
	tooLarge error
	// traced is for a route that publishes events. It must have a status.
	traced bool

	// readOnly is set by add.
	readOnly readOnly
}

// add registers a route with parameters P, body B and response R. huma parses the parameters and documents all three. The
// body is decoded here, because huma's errors quote the values sent, which may be secrets.
func add[P, B, R any](s *server, route string, need models.Permission, handle func(*requestContext, *P, B) (R, error), o op) {
	operation := o.operation(route)
	if !o.bulk { // whose response is a report, not the object
		o.readOnly = readOnlyOf[B, R](operation.Method)
	}
	handle = withParameterCheck(handle, o.strict)
	respond := func(ctx context.Context, params *P) (*reply[R], error) {
		c := ctx.Value(requestContextKey{}).(*requestContext)
		if o.traced {
			c.span = s.Tracer.StartPublish(c.r)
		}
		response, err := serve(c, need, o, params, handle)
		if err != nil {
			problem := problemOf(c.w, c.r, s.Log, err)
			c.span.End(problem.Status)
			return nil, problem
		}
		c.span.End(o.status)
		if o.media != "" {
			c.w.Header().Set("Content-Type", o.media)
		}
		return &reply[R]{response}, nil
	}
	if isNone[R]() {
		operation.DefaultStatus = http.StatusNoContent
		huma.Register(s.huma, operation, func(ctx context.Context, params *P) (*none, error) {
			_, err := respond(ctx, params)
			return nil, err
		})
	} else {
		huma.Register(s.huma, operation, respond)
	}
	if !isNone[B]() {
		s.documentBody(operation, reflect.TypeFor[B](), o)
	}
}

func isNone[T any]() bool { return reflect.TypeFor[T]() == reflect.TypeFor[none]() }

func (o op) operation(route string) huma.Operation {
	method, path, _ := strings.Cut(strings.Replace(route, "~", "/accounts/{account}", 1), " ")
	tag, _, _ := strings.Cut(o.id, ".")
	operation := huma.Operation{
		OperationID:   o.id,
		Method:        method,
		Path:          "/api/v1" + path,
		DefaultStatus: o.status,
		Summary:       o.summary,
		Tags:          []string{tag},
	}
	if o.media != "" {
		text := &huma.MediaType{Schema: &huma.Schema{Type: huma.TypeString}}
		media, _, _ := strings.Cut(o.media, ";")
		operation.Responses = map[string]*huma.Response{
			"200": {Description: "OK", Content: map[string]*huma.MediaType{media: text}},
		}
	}
	return operation
}

// serve opens the account, checks the caller's role and decodes the body, and then calls the route's handler.
// The role is checked before the body is read. The store checks it again.
func serve[P, B, R any](c *requestContext, need models.Permission, o op, params *P, handle func(*requestContext, *P, B) (R, error)) (response R, err error) {
	allowed := need == "" || c.caller.Can(need)
	var raw []byte
	if allowed && (!isNone[B]() || c.r.Method == http.MethodPost) {
		var release func()
		if o.bulk {
			raw, release, err = c.Bodies.ReadBulk(c.w, c.r, c.caller)
		} else {
			raw, release, err = c.Bodies.ReadFor(c.w, c.r, c.caller, c.r.PathValue("account"))
		}
		defer release()
		if models.Is(err, models.TooLarge) {
			err = cmp.Or(o.tooLarge, err)
		}
		if err != nil {
			return response, err
		}
	}
	if in, ok := any(params).(interface{ accountKey() string }); ok {
		if c.tenant, err = c.Store.Tenant(c.ctx, c.caller, in.accountKey()); err != nil {
			return response, err
		}
	}
	if !allowed { // after the account look-up, so that someone else's account is a 404 for every role
		return response, c.caller.Need(need)
	}
	var body B
	raw = o.readOnly.strip(raw)
	switch custom, decodesItself := any(&body).(interface{ decode([]byte) error }); {
	case decodesItself:
		err = custom.decode(raw)
	case isNone[B]():
		err = httpx.RefuseMembers(raw)
	case o.anyEmptyBody:
		err = httpx.DecodeOptions(raw, c.r.URL.Query(), &body)
	case o.replaces:
		err = httpx.DecodeWhole(raw, &body)
	case o.bulk:
		err = httpx.DecodeBulk(raw, &body)
	default:
		err = httpx.Decode(raw, &body)
	}
	if err != nil {
		return response, err
	}
	return handle(c, params, body)
}

type reply[R any] struct{ Body R }

func (s *server) documentBody(operation huma.Operation, body reflect.Type, o op) {
	spec := s.huma.OpenAPI()
	item := spec.Paths[operation.Path]
	schema := spec.Components.Schemas.Schema(body, true, operation.OperationID)
	for _, registered := range []*huma.Operation{item.Post, item.Put, item.Patch} {
		if registered != nil && registered.OperationID == operation.OperationID {
			registered.RequestBody = &huma.RequestBody{Required: o.replaces, Description: o.readOnly.describe(), Content: map[string]*huma.MediaType{"application/json": {Schema: schema}}}
		}
	}
}
