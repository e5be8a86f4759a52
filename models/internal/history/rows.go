package history

import (
	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

func eventID(e delivery.Event) int64       { return e.ID }
func deliveryID(d delivery.Delivery) int64 { return d.ID }
func webhookID(w webhooks.Webhook) int64   { return w.ID }

func mapSlice[T, U any](items []T, convert func(T) U) []U {
	converted := make([]U, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}

func mapByID[T any](items []T, id func(T) int64) map[int64]T {
	byID := make(map[int64]T, len(items))
	for _, item := range items {
		byID[id(item)] = item
	}
	return byID
}

// loadByID runs a query for the rows with these ids.
func loadByID[T any](c storage.Conn, query *bun.SelectQuery, ids []int64, id func(T) int64) (map[int64]T, error) {
	ids = append(ids, 0) // IN does not accept an empty list
	var rows []T
	err := query.Where("id IN (?)", bun.List(ids)).Scan(c.Ctx, &rows)
	return mapByID(rows, id), err
}
