package svix

import (
	"cmp"
	"log/slog"
	"net/http"
	"strings"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

type plainError struct {
	Code   string `json:"code"`
	Detail string `json:"detail"`
}

type validationError struct {
	Detail []fieldError `json:"detail"`
}

type fieldError struct {
	Location []string `json:"loc"`
	Message  string   `json:"msg"`
	Type     string   `json:"type"`
}

var codes = map[models.Kind]string{
	models.Internal:     "server_error",
	models.Malformed:    "generic_error",
	models.TooLarge:     "payload_too_large",
	models.Unauthorized: "authentication_failed",
	models.Forbidden:    "insufficient access", // so spelled in Svix's server
	models.NotFound:     "not_found",
	models.Conflict:     "conflict",
	models.Throttled:    "rate_limit",
	models.Unavailable:  "server_error",
}

// An error's field is in the body, unless its name has one of these prefixes.
const (
	inQuery   = "query."
	inPath    = "path."
	inHeader  = "header."
	wholeBody = "body."
)

// WriteError writes an error in Svix's format.
func WriteError(w http.ResponseWriter, r *http.Request, log *slog.Logger, err error) {
	(&requestContext{Config: &Config{Log: log}, w: w, r: r}).writeError(err)
}

func (c *requestContext) writeError(err error) {
	status, e := httpx.Refuse(c.w, c.r, c.Log, err)
	c.span.End(status)
	if e.Kind != models.Invalid {
		detail := e.Message
		if field, rest, found := strings.Cut(detail, ": "); found && c.names[field] != "" {
			detail = c.names[field] + ": " + rest
		}
		httpx.WriteJSON(c.w, status, "application/json", plainError{Code: codes[e.Kind], Detail: detail})
		return
	}
	fields := e.Fields
	if len(fields) == 0 {
		fields = []models.FieldError{{Field: wholeBody, Message: e.Message}}
	}
	var body validationError
	for _, f := range fields {
		item := fieldError{Location: locate(cmp.Or(c.names[f.Field], f.Field)), Message: f.Message, Type: "value_error"}
		if f.Missing {
			item.Type = "value_error.missing"
		}
		body.Detail = append(body.Detail, item)
	}
	httpx.WriteJSON(c.w, status, "application/json", body)
}

func locate(field string) []string {
	parts := strings.FieldsFunc(field, func(r rune) bool { return r == '.' })
	for _, place := range []string{inQuery, inPath, inHeader, wholeBody} {
		if strings.HasPrefix(field, place) {
			return parts
		}
	}
	return append([]string{"body"}, parts...)
}

// unsupported returns an error if used is true. instead tells the client what to do.
func unsupported(used bool, field, instead string) error {
	if !used {
		return nil
	}
	return models.InvalidField(field, "%s is not supported; %s", field[strings.LastIndex(field, ".")+1:], instead)
}

func required(given bool, field string) error {
	if given {
		return nil
	}
	return models.MissingField(field)
}
