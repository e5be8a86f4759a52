package history

import (
	"context"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/certificates"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// CertificateEvents lists the events about a certificate, without their data.
func (t *Tenant) CertificateEvents(ctx context.Context, c certificates.Certificate, page storage.PageRequest) (storage.Page[delivery.Event], error) {
	about := bun.SafeQuery("SELECT event_id FROM event_terms WHERE term = ?", delivery.SearchTerm(string(c.CertID)))
	query := withoutData(t.permit.Read(ctx, (*delivery.Event)(nil))).Where("id IN (?) AND cert_id = ?", about, c.CertID)
	return storage.Paginate(ctx, query, page, eventID)
}

func withoutData(query *bun.SelectQuery) *bun.SelectQuery { return query.ExcludeColumn("fact", "data") }

// Events lists the account's events without their data.
func (t *Tenant) Events(ctx context.Context, page storage.PageRequest) (storage.Page[delivery.Event], error) {
	return storage.Paginate(ctx, withoutData(t.permit.Read(ctx, (*delivery.Event)(nil))), page, eventID)
}

// maxPageBytes ends a page early when its events are large.
const maxPageBytes = 8 << 20

// EventsWithData is Events with each event's data.
func (t *Tenant) EventsWithData(ctx context.Context, request storage.PageRequest) (storage.Page[delivery.Event], error) {
	page, err := t.Events(ctx, request)
	if err != nil || len(page.Items) == 0 {
		return page, err
	}
	var chosen []int64
	size := 0
	for i, e := range page.Items {
		size += e.Size
		if size > maxPageBytes {
			page.Next = storage.CursorAt(page.Items[i-1].ID)
			break
		}
		chosen = append(chosen, e.ID)
	}
	page.Items = nil
	err = t.permit.Read(ctx, &page.Items).Where("id IN (?)", bun.List(chosen)).Order("id DESC").Scan(ctx)
	return page, err
}

func eventID(e delivery.Event) int64 { return e.ID }
