package models

import (
	"context"
	"reflect"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/ownformats"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// unmasked is the result of a read before masking.
type unmasked[T any] struct {
	value T
	err   error
}

func mask[T any](value T, err error) unmasked[T] { return unmasked[T]{value, err} }

// forTenant is forCaller for a tenant's caller.
func (u unmasked[T]) forTenant(ctx context.Context, t *Tenant) (T, error) {
	return u.forCaller(ctx, t.permit.Store, t.Caller)
}

// forCaller returns the result without the credentials that the caller may not see. This happens only
// as it leaves the store, so that nothing inside can save or send a masked value.
func (u unmasked[T]) forCaller(ctx context.Context, s *storage.Store, caller Caller) (T, error) {
	var none T
	if webhooks.SeesCredentials(caller) {
		return u.value, u.err
	}
	if u.err != nil {
		return none, u.err
	}
	own, err := ownformats.All(s.Reader(ctx))
	if err != nil {
		return none, err
	}
	masker{own: own}.walk(reflect.ValueOf(&u.value))
	return u.value, nil
}

// masker finds the records in a result by their types, so that a new field of a result is covered too.
type masker struct {
	own []*formats.Format
	// eventType is that of the delivery whose attempts are being masked.
	eventType string
}

func (m masker) walk(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		m.walk(v.Elem())
	case reflect.Slice:
		for i := 0; i < v.Len() && v.Type().Elem().Kind() != reflect.Uint8; i++ {
			m.walk(v.Index(i))
		}
	case reflect.Struct:
		if !v.CanSet() || m.maskRecord(v.Addr().Interface()) {
			return
		}
		for i := range v.NumField() {
			m.walk(v.Field(i))
		}
	}
}

// maskRecord reports whether it has masked the whole record, so that its fields need no visit.
func (m *masker) maskRecord(record any) bool {
	switch r := record.(type) {
	case *Webhook:
		*r = webhooks.Masked(*r)
	case *WebhookRevision:
		r.URL = webhooks.MaskURL(r.URL)
	case *Event:
		*r = delivery.MaskedEvent(*r)
	case *Delivery:
		*r = delivery.MaskedDelivery(*r)
	case *Attempt:
		*r = delivery.MaskedAttempt(*r, m.eventType, m.own)
	case *InboxRequest:
		*r = delivery.MaskedInboxRequest(*r, m.own)
	case *AuditEntry:
		*r = webhooks.MaskedAuditEntry(*r)
	case *DeliveryDetail:
		m.eventType = r.Type
		return false
	case *ListedAttempt:
		m.eventType = r.Type
		return false
	default:
		return false
	}
	return true
}
