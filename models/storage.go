package models

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/internal/secretbox"
	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// The types of package storage, which documents them.
type (
	Nullable[T any] = storage.Nullable[T]
	Kind            = storage.Kind
	Error           = storage.Error
	FieldError      = storage.FieldError
	PageRequest     = storage.PageRequest
	Page[T any]     = storage.Page[T]
	Position        = storage.Position
	Window          = storage.Window
	Rows[T any]     = storage.Rows[T]
	Config          = storage.Config
	Queue           = storage.Queue
	JobCount        = storage.JobCount
	Task            = storage.Task
	Time            = storage.Time
)

// The constants of package storage, which documents them.
const (
	Internal        = storage.Internal
	Malformed       = storage.Malformed
	Invalid         = storage.Invalid
	TooLarge        = storage.TooLarge
	Unauthorized    = storage.Unauthorized
	Forbidden       = storage.Forbidden
	NotFound        = storage.NotFound
	Conflict        = storage.Conflict
	Throttled       = storage.Throttled
	Unavailable     = storage.Unavailable
	DefaultPageSize = storage.DefaultPageSize
	MaxPageSize     = storage.MaxPageSize
)

// The variables of package storage, which documents them.
var (
	ErrWrongMasterKey = storage.ErrWrongMasterKey
)

// Errorf returns an Error of the given kind.
func Errorf(kind Kind, format string, args ...any) *Error {
	return storage.Errorf(kind, format, args...)
}

// InvalidField returns the Error for one bad field.
func InvalidField(field, format string, args ...any) error {
	return storage.InvalidField(field, format, args...)
}

// MissingField returns the Error for one absent field.
func MissingField(field string) error {
	return storage.MissingField(field)
}

// JoinProblems returns one Error with the bad fields of all, or nil if all are nil.
func JoinProblems(errs ...error) error {
	return storage.JoinProblems(errs...)
}

// Explain returns what the caller may be told about any error.
func Explain(err error) *Error {
	return storage.Explain(err)
}

// Is reports whether err is of the given kind.
func Is(err error, kind Kind) bool {
	return storage.Is(err, kind)
}

// NeedsMasterKey reports whether the database is already bound to a master key.
func NeedsMasterKey(ctx context.Context, db *database.DB) (bool, error) {
	return storage.NeedsMasterKey(ctx, db)
}

// CheckMasterKey returns ErrWrongMasterKey unless the key opens the database or the database is new.
func CheckMasterKey(ctx context.Context, db *database.DB, master secretbox.Key) error {
	return storage.CheckMasterKey(ctx, db, master)
}

// Interruptible marks the context of a request, whose reads must stop when it ends.
func Interruptible(ctx context.Context) context.Context {
	return storage.Interruptible(ctx)
}

// TimeOf converts a time. The zero time becomes 0.
func TimeOf(t time.Time) Time {
	return storage.TimeOf(t)
}

// Given returns a Nullable that is set to a value.
func Given[T any](value T) Nullable[T] {
	return storage.Given(value)
}
