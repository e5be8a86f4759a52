package history

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// DeliveryFilter narrows the history. Empty fields take everything.
type DeliveryFilter struct {
	WebhookID string
	EventID   string
	State     delivery.State
	// Type is a name, or a prefix such as certificate.*.
	Type string
	// Status is the last attempt's: a code such as 404, a class such as 5xx, or a Failure.
	Status       string
	Since, Until time.Time
}

// Failures lists the classes of failure.
var Failures = []outbound.Failure{
	outbound.Status, outbound.Redirect, outbound.Timeout, outbound.Refused,
	outbound.Connection, outbound.DNS, outbound.TLS, outbound.Blocked,
}

// Type and status have no index, because every delivery would pay for one. Instead one step looks
// at a bounded number of rows, so that its time does not grow with the history. Deliveries that did
// not succeed lie far apart, which makes each dearer to look at.
const (
	scanStep       = 2000
	sparseScanStep = 400
)

// Deliveries returns a full page of the history, newest first, however far back that takes.
func (t *Tenant) Deliveries(ctx context.Context, filter DeliveryFilter, request storage.PageRequest) (page storage.Page[delivery.Delivery], err error) {
	_, limit, err := storage.ParsePage(request)
	if err != nil {
		return page, err
	}
	page.Next = request.Cursor
	for {
		step, err := t.DeliveriesStep(ctx, filter, storage.PageRequest{Cursor: page.Next, Limit: limit - len(page.Items)})
		page.Items = append(page.Items, step.Items...)
		page.Next = step.Next
		if err != nil || page.Next == "" || len(page.Items) == limit {
			return page, err
		}
	}
}

// DeliveriesStep is Deliveries in bounded time: the page may be short, even empty, and still have
// a cursor that continues the search.
func (t *Tenant) DeliveriesStep(ctx context.Context, filter DeliveryFilter, request storage.PageRequest) (page storage.Page[delivery.Delivery], err error) {
	before, _, err := storage.ParsePage(request)
	if err != nil {
		return page, err
	}
	c := t.permit.Store.Reader(ctx)
	indexed, err := t.indexedFilter(c, filter)
	if err != nil {
		return page, err
	}
	query := delivery.WithNames(indexed.Clone())
	scans, err := scannedFilter(query, filter)
	if err != nil {
		return page, err
	}
	var floor int64
	if scans {
		floor, err = stepFloor(ctx, indexed, filter, before)
		if err != nil {
			return page, err
		}
	}
	if floor > 0 {
		query.Where("id > ?", floor)
	}
	page, err = storage.Paginate(ctx, query, request, deliveryID)
	if page.Next == "" && floor > 0 {
		page.Next = storage.CursorAt(floor + 1)
	}
	return page, err
}

// stepFloor returns the id of the newest delivery that is beyond this step, or 0 if the step reaches the end.
func stepFloor(ctx context.Context, indexed *bun.SelectQuery, filter DeliveryFilter, before int64) (int64, error) {
	if before > 0 {
		indexed.Where("id < ?", before)
	}
	step := int64(scanStep)
	if filter.unsuccessfulOnly() {
		step = sparseScanStep
	}
	var floor []int64
	err := indexed.Column("id").Order("id DESC").Offset(step).Limit(1).Scan(ctx, &floor)
	if err != nil || len(floor) == 0 {
		return 0, err
	}
	return floor[0], nil
}

func (f DeliveryFilter) unsuccessfulOnly() bool {
	state := storage.Keyword(f.State)
	return state != "" && state != delivery.Succeeded
}

// indexedFilter selects by the conditions that an index answers. A webhook or event is first found
// within the account; naming the account again would only tempt the planner towards the wrong index.
func (t *Tenant) indexedFilter(c storage.Conn, f DeliveryFilter) (*bun.SelectQuery, error) {
	query := t.permit.Select(c, (*delivery.Delivery)(nil))
	if f.EventID != "" || f.WebhookID != "" {
		query = c.Bun.NewSelect().Model((*delivery.Delivery)(nil))
	}
	webhookColumn := bun.Safe("webhook_id")
	if f.EventID != "" {
		ref, _ := ids.Parse(delivery.EventPrefix, strings.TrimSpace(f.EventID))
		found, err := t.permit.Select(c, (*delivery.Event)(nil)).Where("id = ? AND nonce = ?", ref.Row, ref.Nonce).Exists(c.Ctx)
		if err != nil {
			return nil, err
		}
		query.Where("event_id = ? AND ?", ref.Row, found)
		webhookColumn = "webhook_id + 0" // hidden from the planner, because the event's index is the narrower one
	}
	if f.WebhookID != "" {
		w, err := webhooks.One(c, t.permit.Select(c, (*webhooks.Webhook)(nil)), strings.TrimSpace(f.WebhookID))
		if err != nil && !storage.Is(err, storage.NotFound) {
			return nil, err
		}
		query.Where("? = ?", webhookColumn, w.ID)
	}
	if f.unsuccessfulOnly() {
		query.Where("state = ? AND "+delivery.NotSucceeded, storage.Keyword(f.State))
	}
	// The ids bound the time roughly, and scannedFilter exactly.
	if !f.Since.IsZero() {
		first, err := delivery.FirstDeliveryFrom(c, storage.TimeOf(f.Since).Add(-delivery.ClockSlack))
		if err != nil {
			return nil, err
		}
		query.Where("id >= ?", first)
	}
	if !f.Until.IsZero() {
		end, err := delivery.FirstDeliveryFrom(c, storage.TimeOf(f.Until).Add(delivery.ClockSlack))
		if err != nil {
			return nil, err
		}
		query.Where("id < ?", end)
	}
	return query, nil
}

// scannedFilter adds the conditions that must be tested row by row, and reports whether there are any.
func scannedFilter(query *bun.SelectQuery, f DeliveryFilter) (scans bool, err error) {
	var p storage.Problems
	where := func(condition string, args ...any) {
		query.Where(condition, args...)
		scans = true
	}
	if state := storage.Keyword(f.State); state == delivery.Succeeded {
		where("state = ?", state)
	} else if state != "" && !slices.Contains(delivery.States, state) {
		p.Addf("state", "must be pending, succeeded, failed or skipped")
	}
	if name := storage.Keyword(f.Type); name != "" {
		_, err := scope.TypePattern(name)
		p.Check("type", err)
		if prefix, ok := strings.CutSuffix(name, "*"); ok {
			where("lower(substr(type, 1, ?)) = ?", len(prefix), prefix)
		} else {
			where("lower(type) = ?", name)
		}
	}
	status := storage.Keyword(f.Status)
	code, err := strconv.Atoi(strings.Replace(status, "xx", "00", 1)) // a class becomes its first code
	switch {
	case status == "":
	case slices.Contains(Failures, outbound.Failure(status)):
		where("failure = ?", status)
	case err != nil || code < 100 || code > 999:
		p.Addf("status", "must be a code like 404, a class like 5xx, or one of %v", Failures)
	case strings.HasSuffix(status, "xx"):
		where("last_status BETWEEN ? AND ?", code, code+99)
	default:
		where("last_status = ?", code)
	}
	if !f.Since.IsZero() {
		where("created_at >= ?", storage.TimeOf(f.Since))
	}
	if !f.Until.IsZero() {
		where("created_at < ?", storage.TimeOf(f.Until))
	}
	return scans, p.Err()
}

func deliveryID(d delivery.Delivery) int64 { return d.ID }
