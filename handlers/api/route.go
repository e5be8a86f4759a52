package api

import (
	"context"
	"net/http"
	"reflect"
	"strings"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

// call is one authenticated request.
type call struct {
	ctx    context.Context
	w      http.ResponseWriter
	r      *http.Request
	caller models.Caller
	// tenant is the account of the path, for routes whose parameters embed InAccount.
	tenant *models.Tenant
}

// none stands for a route's missing parameters, body or answer.
type none struct{}

// InAccount is the path of whatever belongs to an account. huma reads only exported fields, which
// is why the embedded parameter types are exported.
type InAccount struct {
	Account string `path:"account" doc:"The platform's own key for the customer"`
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

type listPath struct {
	InAccount
	Paged
}

// op describes a route.
type op struct {
	id      string // tag.action
	route   string // method and path; ~ stands for the account's path
	status  int    // 200 by default
	summary string
	// need is checked before the body is read. The store checks it again.
	need models.Permission
	// media is the type of an answer that is text and not JSON.
	media string
}

// add registers a route with parameters P, body B and answer R. huma parses the parameters and
// documents all three. The body is decoded here, because huma's errors repeat the values sent.
func add[P, B, R any](s *server, o op, handle func(c *call, params *P, body B) (R, error)) {
	method, path, _ := strings.Cut(strings.Replace(o.route, "~", "/accounts/{account}", 1), " ")
	tag, _, _ := strings.Cut(o.id, ".")
	operation := huma.Operation{
		OperationID: o.id, Method: method, Path: "/api/v1" + path, DefaultStatus: o.status, Summary: o.summary, Tags: []string{tag},
	}
	if o.media != "" {
		text := &huma.MediaType{Schema: &huma.Schema{Type: huma.TypeString}}
		operation.Responses = map[string]*huma.Response{"200": {Description: "OK", Content: map[string]*huma.MediaType{o.media: text}}}
	}
	hasBody := reflect.TypeFor[B]() != reflect.TypeFor[none]()
	serve := func(ctx context.Context, params *P) (answer R, err error) {
		c := ctx.Value(callKey{}).(*call)
		defer func() {
			if err != nil {
				err = problemOf(c.w, c.r, s.Log, err)
			}
		}()
		var raw []byte
		if (hasBody || method == http.MethodPost) && (o.need == "" || c.caller.Can(o.need)) {
			var release func()
			raw, release, err = s.Bodies.Read(c.w, c.r)
			defer release()
		}
		if in, ok := any(params).(interface{ accountKey() string }); ok && err == nil {
			c.tenant, err = s.Store.Tenant(ctx, c.caller, in.accountKey())
		}
		if err == nil && o.need != "" {
			err = c.caller.Need(o.need)
		}
		var body B
		if err == nil && hasBody {
			err = httpx.Decode(raw, &body)
		} else if err == nil {
			err = httpx.RefuseMembers(raw)
		}
		if err != nil {
			return answer, err
		}
		return handle(c, params, body)
	}
	if o.status == http.StatusNoContent {
		huma.Register(s.huma, operation, func(ctx context.Context, params *P) (*none, error) {
			_, err := serve(ctx, params)
			return nil, err
		})
	} else {
		huma.Register(s.huma, operation, func(ctx context.Context, params *P) (*reply[R], error) {
			answer, err := serve(ctx, params)
			if err == nil && o.media != "" {
				ctx.Value(callKey{}).(*call).w.Header().Set("Content-Type", o.media)
			}
			return &reply[R]{answer}, err
		})
	}
	if hasBody {
		s.document(operation, reflect.TypeFor[B]())
	}
}

type reply[R any] struct{ Body R }

func (s *server) document(operation huma.Operation, body reflect.Type) {
	spec := s.huma.OpenAPI()
	item, schema := spec.Paths[operation.Path], spec.Components.Schemas.Schema(body, true, operation.OperationID)
	for _, registered := range []*huma.Operation{item.Post, item.Put, item.Patch} {
		if registered != nil && registered.OperationID == operation.OperationID {
			registered.RequestBody = &huma.RequestBody{Content: map[string]*huma.MediaType{"application/json": {Schema: schema}}}
		}
	}
}

// list is a page of objects.
type list[T any] struct {
	Data       []T     `json:"data" nullable:"false"`
	NextCursor *string `json:"next_cursor" doc:"null on the last page"`
}

func listOf[M, T any](page models.Page[M], convert func(M) T) list[T] {
	l := list[T]{Data: make([]T, len(page.Items)), NextCursor: orNull(page.Next)}
	for i, item := range page.Items {
		l.Data[i] = convert(item)
	}
	return l
}

func orNull[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}

func timeOrNull(t models.Time) *time.Time { return orNull(t.Std()) }

// orEmpty keeps an empty list from being written as null.
func orEmpty[T any](items []T) []T { return append([]T{}, items...) }
