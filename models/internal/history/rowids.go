package history

import (
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

func eventID(e delivery.Event) int64       { return e.ID }
func deliveryID(d delivery.Delivery) int64 { return d.ID }
func webhookID(w webhooks.Webhook) int64   { return w.ID }

func idsOf[T any](items []T, id func(T) int64) []int64 {
	ids := make([]int64, len(items))
	for i, item := range items {
		ids[i] = id(item)
	}
	return ids
}

func mapByID[T any](items []T, id func(T) int64) map[int64]T {
	byID := make(map[int64]T, len(items))
	for _, item := range items {
		byID[id(item)] = item
	}
	return byID
}
