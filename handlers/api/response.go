package api

import (
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

// list is a page of objects.
type list[T any] struct {
	Data       []T      `json:"data" nullable:"false"`
	NextCursor *string  `json:"next_cursor" doc:"null on the last page"`
	Total      *int     `json:"total,omitempty" doc:"Only in a list of deliveries with total=true"`
	Ignored    []string `json:"ignored_parameters,omitempty" doc:"The names in the query that this route does not have"`
}

// anyList is implemented by *list[T] for every T.
type anyList interface{ setIgnored(names []string) }

func (l *list[T]) setIgnored(names []string) { l.Ignored = names }

func listOf[M, T any](page models.Page[M], convert func(M) T) list[T] {
	l := list[T]{Data: make([]T, len(page.Items)), NextCursor: httpx.OrNull(page.Next)}
	for i, item := range page.Items {
		l.Data[i] = convert(item)
	}
	return l
}

func timeOrNull(t models.Time) *time.Time { return httpx.OrNull(t.Std()) }

// orEmpty keeps an empty list from being written as null.
func orEmpty[T any](items []T) []T { return append([]T{}, items...) }
