package history

import (
	"context"
	"slices"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/certificates"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// EventFilter selects events. Empty fields match everything.
type EventFilter struct {
	// Text is an id, an alias, a channel, an idempotency key, a trace id, one of the event's domains or a parent of one,
	// or a whole value in its data.
	Text string
	// Type is a name, or a prefix such as certificate.*.
	Type string
	// Outcome is a state that one of the event's deliveries is in, or NoDelivery.
	Outcome      delivery.State
	Since, Until time.Time
}

// NoDelivery is the outcome of an event that matched no webhook.
const NoDelivery delivery.State = "none"

// newEventScanner returns a scanner over the events that match the filter and have an id below before. 0 means no limit.
func newEventScanner(c storage.Conn, account int64, f EventFilter, before int64) (s *eventScanner, err error) {
	s = &eventScanner{c: c, account: account, query: terms.Parse(f.Text), budget: listBudget}
	if s.conditions, err = f.conditions(); err != nil {
		return nil, err
	}
	if s.floor, s.position, err = idRange(c, "events", f.Since, f.Until); err != nil {
		return nil, err
	}
	if before > 0 {
		s.position = min(s.position, before)
	}
	if len(s.query) == 0 {
		return s, nil
	}
	s.budget = searchBudget
	if s.idMatch, err = eventRowByID(c, extractID(c.Store, f.Text)); err != nil {
		return nil, err
	}
	s.indexedTo, err = indexedTo(c)
	return s, err
}

func (f EventFilter) Check() error {
	_, err := f.conditions()
	return err
}

// conditions returns the conditions for the whole filter except Text.
func (f EventFilter) conditions() ([]condition, error) {
	var p storage.Problems
	conditions := slices.Concat(
		typeConditions(&p, f.Type),
		periodConditions("created_at", f.Since, f.Until),
		outcomeConditions(&p, storage.Keyword(f.Outcome)),
	)
	return conditions, p.Err()
}

func outcomeConditions(p *storage.Problems, outcome delivery.State) []condition {
	// A count, unlike EXISTS, cannot be turned into a join that reads all deliveries.
	const inState = "(SELECT count(*) FROM deliveries WHERE event_id = event.id AND " + delivery.StateNoIndex + " = ?) > 0"
	switch {
	case outcome == NoDelivery:
		return []condition{{"delivery_count = 0", nil}}
	case slices.Contains(delivery.States, outcome):
		return []condition{{inState, []any{outcome}}}
	case outcome != "":
		p.Addf("outcome", "choose pending, succeeded, failed, skipped or none")
	}
	return nil
}

// CertificateEvents lists the events about a certificate, without their data.
func (t *Tenant) CertificateEvents(ctx context.Context, c certificates.Certificate, request storage.PageRequest) (storage.Page[delivery.Event], error) {
	about := bun.SafeQuery("SELECT event_id FROM event_terms WHERE term = ?", delivery.CertificateTerm(c.CertID))
	query := withoutData(t.permit.Read(ctx, (*delivery.Event)(nil))).Where("id IN (?) AND cert_id = ?", about, c.CertID)
	page, err := storage.Paginate(ctx, query, request, eventID)
	if err != nil {
		return page, err
	}
	return page, describeEvents(t.permit.Store.Reader(ctx), page.Items, nil)
}

func withoutData(query *bun.SelectQuery) *bun.SelectQuery { return query.ExcludeColumn("fact", "data") }

// Events lists the account's events without their data.
func (t *Tenant) Events(ctx context.Context, page storage.PageRequest) (storage.Page[delivery.Event], error) {
	return storage.Paginate(ctx, withoutData(t.permit.Read(ctx, (*delivery.Event)(nil))), page, eventID)
}

// FindEvents lists the events that match, with their About and Outcome and without their data. It takes
// a bounded time: the page may be short, even empty, and still have a cursor that continues the search.
func (t *Tenant) FindEvents(ctx context.Context, filter EventFilter, request storage.PageRequest) (storage.Page[delivery.Event], error) {
	if err := t.permit.Caller.Need(access.Read); err != nil {
		return storage.Page[delivery.Event]{}, err
	}
	return findDescribedEvents(t.permit.Store.Reader(ctx), t.permit.Account.ID, filter, request)
}

func findDescribedEvents(c storage.Conn, account int64, filter EventFilter, request storage.PageRequest) (storage.Page[delivery.Event], error) {
	page, err := findEvents(c, account, filter, request)
	if err != nil {
		return page, err
	}
	return page, describeEvents(c, page.Items, terms.Parse(filter.Text))
}

func findEvents(c storage.Conn, account int64, filter EventFilter, request storage.PageRequest) (page storage.Page[delivery.Event], err error) {
	before, limit, err := storage.ParsePage(request)
	if err != nil {
		return page, err
	}
	scanner, err := newEventScanner(c, account, filter, before)
	if err != nil {
		return page, err
	}
	found, err := scanPage(scanner, limit, "", func(id int64) int64 { return id }, func(ids []int64) ([]int64, error) { return ids, nil })
	page.Next = found.Next
	page.Reached = found.Reached
	if err != nil || len(found.Items) == 0 {
		return page, err
	}
	query := withoutData(c.Bun.NewSelect().Model(&page.Items)).Where("id IN (?)", bun.List(found.Items))
	if account == anyAccount {
		query = withAccount(query)
	}
	err = query.Order("id DESC").Scan(c.Ctx)
	return page, err
}

// maxPageBytes ends a page early when its events are large.
const maxPageBytes = 8 << 20

// EventsWithData is Events with each event's data.
func (t *Tenant) EventsWithData(ctx context.Context, request storage.PageRequest) (storage.Page[delivery.Event], error) {
	return t.FindEventsWithData(ctx, EventFilter{}, request)
}

// FindEventsWithData is like FindEvents, but loads each event's data instead of its About and Outcome.
func (t *Tenant) FindEventsWithData(ctx context.Context, filter EventFilter, request storage.PageRequest) (page storage.Page[delivery.Event], err error) {
	if err := t.permit.Caller.Need(access.Read); err != nil {
		return page, err
	}
	page, err = findEvents(t.permit.Store.Reader(ctx), t.permit.Account.ID, filter, request)
	if err != nil || len(page.Items) == 0 {
		return page, err
	}
	chosen := withinSizeLimit(page.Items, func(e *delivery.Event) *delivery.Event { return e })
	if len(chosen) < len(page.Items) {
		page.Next = storage.CursorAt(chosen[len(chosen)-1])
		page.Reached = 0
	}
	page.Items = nil
	err = t.permit.Read(ctx, &page.Items).Where("id IN (?)", bun.List(chosen)).Order("id DESC").Scan(ctx)
	return page, err
}
