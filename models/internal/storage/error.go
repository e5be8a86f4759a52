package storage

import (
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/models/database"
)

// Kind says what a caller can do about an error. Handlers map it to a status in one place.
type Kind int

// The kinds of error.
const (
	Internal Kind = iota
	Malformed
	Invalid
	TooLarge
	Unauthorized
	Forbidden
	NotFound
	Conflict
	Throttled
	Unavailable
)

// Error is an error whose message may be shown to the caller.
type Error struct {
	Kind       Kind
	Message    string
	Fields     []FieldError
	RetryAfter time.Duration
}

// FieldError names one field and what is wrong with it.
type FieldError struct {
	Field   string
	Message string
	Missing bool
}

func (e *Error) Error() string { return e.Message }

func Errorf(kind Kind, format string, args ...any) *Error {
	return &Error{Kind: kind, Message: fmt.Sprintf(format, args...)}
}

// InvalidField returns the Error for one bad field.
func InvalidField(field, format string, args ...any) error {
	var p Problems
	p.Addf(field, format, args...)
	return p.Err()
}

// MissingField returns the Error for one absent field.
func MissingField(field string) error {
	var p Problems
	p.Missing(field)
	return p.Err()
}

// Explain returns what the caller may be told about any error.
func Explain(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	if errors.Is(err, database.ErrUnknownOutcome) {
		const message = "the database went away and may have stored this request; " +
			"try again shortly, with the same Idempotency-Key if it had one"
		return &Error{Kind: Unavailable, Message: message, RetryAfter: 5 * time.Second}
	}
	if database.Unavailable(err) {
		return &Error{Kind: Unavailable, Message: "the database is unavailable; try again shortly", RetryAfter: 5 * time.Second}
	}
	return Errorf(Internal, "something went wrong on the server; try again, and report it if it happens again")
}

func Is(err error, kind Kind) bool { return err != nil && Explain(err).Kind == kind }

// ErrChanged rejects an input whose Before differs from what is stored. A caller that reads an object and
// writes all of it back sets Before to what it has read, so that it cannot overwrite a concurrent change.
var ErrChanged = Errorf(Conflict, "someone else has saved this at the same moment, so nothing was saved; check it and try again")

// OrNotFound turns sql.ErrNoRows into NoSuch.
func OrNotFound(err error, what, id string) error {
	if errors.Is(err, sql.ErrNoRows) {
		return NoSuch(what, id)
	}
	return err
}

// NoSuch returns the Error for an object that does not exist.
func NoSuch(what, id string) error { return Errorf(NotFound, "there is no %s %.130q", what, id) }

// Problems collects what is wrong with an input, so that a form can show it all at once.
type Problems []FieldError

// Addf adds a problem.
func (p *Problems) Addf(field, format string, args ...any) {
	*p = append(*p, FieldError{Field: field, Message: fmt.Sprintf(format, args...)})
}

// Check adds err as a problem, unless it is nil.
func (p *Problems) Check(field string, err error) {
	if err != nil {
		p.Addf(field, "%s", err)
	}
}

// Missing adds the problem of an absent value.
func (p *Problems) Missing(field string) {
	*p = append(*p, FieldError{Field: field, Message: "a value is required", Missing: true})
}

// Err returns all the problems as one Error, or nil if there are none.
func (p *Problems) Err() error {
	if len(*p) == 0 {
		return nil
	}
	messages := make([]string, len(*p))
	for i, f := range *p {
		messages[i] = f.Field + ": " + f.Message
	}
	return &Error{Kind: Invalid, Message: strings.Join(messages, "; "), Fields: *p}
}

// JoinProblems merges the field errors of several errors, so that a form shows them together. A field
// keeps only the problems of the first error that names it. An error that names no field is returned alone.
func JoinProblems(errs ...error) error {
	var all Problems
	for _, err := range errs {
		if err == nil {
			continue
		}
		fields := Explain(err).Fields
		if len(fields) == 0 {
			return err
		}
		earlier := all
		for _, f := range fields {
			if !slices.ContainsFunc(earlier, func(known FieldError) bool { return known.Field == f.Field }) {
				all = append(all, f)
			}
		}
	}
	return all.Err()
}
