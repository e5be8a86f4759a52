package lists_test

import (
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/width"

	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// oneOf is a filter that takes one of some words.
func oneOf[T any](name string, words []string, matches func(item T, word string) bool) filter[T] {
	return filter[T]{parameters: name, generate: func(f *fixture, query url.Values, _ []T) func(T) bool {
		word := seeded.Pick(f.r, words...)
		if f.checkScanBoundaries {
			word = edgeType
		}
		query.Set(name, word)
		return func(item T) bool { return matches(item, word) }
	}}
}

// timed is a row with the time that its list filters by.
type timed interface{ at() models.Time }

func (e *event) at() models.Time    { return e.CreatedAt }
func (d *delivery) at() models.Time { return d.CreatedAt }
func (a *attempt) at() models.Time  { return a.StartedAt }

// randomTime returns a time at or near a row's, or far from all of them.
func randomTime[T timed](f *fixture, rows []T) time.Time {
	at := f.s.Store.Now()
	if len(rows) > 0 {
		at = seeded.Pick(f.r, rows[0], rows[len(rows)-1], seeded.Pick(f.r, rows...), seeded.Pick(f.r, rows...)).at()
	}
	away := seeded.Pick(f.r, 0, 0, time.Microsecond, time.Second, 3*time.Second, time.Hour, 10_000*time.Hour)
	return at.Std().Add(seeded.Pick(f.r, away, -away))
}

// bound is a filter by time. The row's time compares with it in one of the given ways.
func bound[T timed](name string, comparisons ...int) filter[T] {
	return filter[T]{parameters: name, generate: func(f *fixture, query url.Values, rows []T) func(T) bool {
		limit := randomTime(f, rows)
		query.Set(name, limit.Format(time.RFC3339Nano))
		return func(item T) bool { return slices.Contains(comparisons, item.at().Std().Compare(limit)) }
	}}
}

const earlier, same, later = -1, 0, 1

// randomPeriod sets the console's filter by time: a preset, or one or both ends.
func randomPeriod[T timed](f *fixture, query url.Values, rows []T) func(models.Time) bool {
	ends := []time.Time{randomTime(f, rows), randomTime(f, rows).Add(time.Microsecond)}
	slices.SortFunc(ends, time.Time.Compare)
	bounds := func() (since, until time.Time) { return ends[0], ends[1] }
	if kind := f.r.IntN(5); kind < 2 {
		preset := seeded.Pick(f.r, views.Periods...)
		zone, _ := time.LoadLocation(seeded.Pick(f.r, "UTC", "Asia/Tokyo", "America/Los_Angeles"))
		query.Set("range", preset.Key)
		query.Set("zone", zone.String())
		bounds = func() (since, until time.Time) { return preset.Bounds(f.s.Clock.Now().In(zone)) }
	} else {
		if kind < 4 || ends[0].Equal(ends[1]) {
			ends[kind%2] = time.Time{}
		}
		for i, name := range []string{"since", "until"} {
			if !ends[i].IsZero() {
				query.Set(name, ends[i].Format(time.RFC3339Nano))
			}
		}
	}
	return func(at models.Time) bool {
		since, until := bounds()
		return !at.Std().Before(since) && (until.IsZero() || at.Std().Before(until))
	}
}

var (
	eventPeriod = filter[*event]{parameters: "range zone since until", generate: func(f *fixture, query url.Values, rows []*event) func(*event) bool {
		within := randomPeriod(f, query, rows)
		return func(e *event) bool { return within(e.CreatedAt) }
	}}
	deliveryPeriod = filter[*delivery]{parameters: "range zone since until attempts", generate: func(f *fixture, query url.Values, rows []*delivery) func(*delivery) bool {
		within := randomPeriod(f, query, rows)
		kind := seeded.Pick(f.r, "", "", "any", "succeeded", "failed")
		if kind == "" {
			return func(d *delivery) bool { return within(d.CreatedAt) }
		}
		query.Set("attempts", kind)
		return func(d *delivery) bool {
			return !d.Test && slices.ContainsFunc(d.attempts, func(a *attempt) bool {
				return within(a.StartedAt) && (kind == "any" || (kind == "failed") == (a.Failure != ""))
			})
		}
	}}
)

// randomSearch sets q to a value or an id, typed in one of several ways, and returns it in lower case.
func randomSearch(f *fixture, query url.Values) string {
	values := slices.Concat(hosts, channels, []string{"inv-0", "inv-1", "inv-5", "inv", "4711", "4713", "bulk", "no-such-value"})
	if len(f.events) > 0 {
		e := f.randomNonBulkEvent()
		values = append(values, e.uid, e.uid, e.Alias, e.IdempotencyKey, e.CertID)
		for _, d := range e.deliveries {
			values = append(values, d.uid)
		}
	}
	value := strings.ToLower(seeded.Pick(f.r, where(values, func(v string) bool { return v != "" })...))
	query.Set("q", seeded.Pick(f.r, value, value, strings.ToUpper(value), ` "`+value+`" `, width.Widen.String(value)))
	return value
}

func (e *event) has(value string) bool {
	isDomain := strings.Contains(value, ".")
	return slices.ContainsFunc(e.values, func(own string) bool { return own == value || isDomain && strings.HasSuffix(own, "."+value) })
}

func hasType(own, pattern string) bool {
	own, pattern = strings.ToLower(own), strings.ToLower(pattern)
	prefix, isPrefix := strings.CutSuffix(pattern, "*")
	return own == pattern || isPrefix && strings.HasPrefix(own, prefix)
}

var typePatterns = append([]string{"order.*", "ORDER.*", "*", "certificate.*", "bulk.item", "never.sent"}, eventTypes...)

var (
	eventSearch = filter[*event]{parameters: "q", generate: func(f *fixture, query url.Values, _ []*event) func(*event) bool {
		value := randomSearch(f, query)
		return func(e *event) bool {
			return e.has(value) || slices.ContainsFunc(e.deliveries, func(d *delivery) bool { return d.uid == value })
		}
	}}
	eventType    = oneOf("type", typePatterns, func(e *event, pattern string) bool { return hasType(e.Type, pattern) })
	eventOutcome = oneOf("outcome", strings.Fields("pending succeeded failed skipped none"), func(e *event, outcome string) bool {
		return outcome == "none" && len(e.deliveries) == 0 || slices.ContainsFunc(e.deliveries, func(d *delivery) bool { return d.State == outcome })
	})
	eventAccount = filter[*event]{parameters: "in", generate: func(f *fixture, query url.Values, _ []*event) func(*event) bool {
		if len(f.busy) == 0 {
			return func(*event) bool { return true }
		}
		key := seeded.Pick(f.r, f.busy...)
		query.Set("in", seeded.Pick(f.r, key, strings.ToUpper(key+" Ltd")))
		return func(e *event) bool { return e.account.Key == key }
	}}

	deliverySearch = filter[*delivery]{parameters: "q", generate: func(f *fixture, query url.Values, _ []*delivery) func(*delivery) bool {
		value := randomSearch(f, query)
		return func(d *delivery) bool { return d.uid == value || d.event.has(value) }
	}}
	deliveryType  = oneOf("type", typePatterns, func(d *delivery, pattern string) bool { return hasType(d.Type, pattern) })
	deliveryState = oneOf("state", strings.Fields("pending retrying succeeded failed skipped missed cancelled"), func(d *delivery, state string) bool {
		missed := (d.State == "failed" || d.State == "skipped") && !d.Test && !d.Erased && !d.Cancelled
		return d.State == state || state == "retrying" && d.State == "pending" && d.Round > 0 || state == "missed" && missed || state == "cancelled" && d.Cancelled
	})
	deliveryStatus = oneOf("status", strings.Fields("200 204 404 503 2xx 3xx 5xx status redirect connection dns"), func(d *delivery, status string) bool {
		return status == d.Failure || status == strconv.Itoa(d.LastStatus) || status == strconv.Itoa(d.LastStatus/100)+"xx"
	})
	deliveryEvent     = deliveryEventFilter(true)
	deliveryEventByID = deliveryEventFilter(false)

	deliveryConsoleFilters = []filter[*delivery]{
		deliverySearch, deliveryType, deliveryState, deliveryStatus, deliveryPeriod, deliveryWebhook("webhook"), deliveryOperation("operation"),
	}
)

func deliveryAPIFilters(byEvent filter[*delivery]) []filter[*delivery] {
	return []filter[*delivery]{
		deliverySearch, deliveryType, deliveryState, deliveryStatus, byEvent, deliveryWebhook("webhook_id"), deliveryOperation("operation_id"),
		bound[*delivery]("since", same, later), bound[*delivery]("until", earlier),
	}
}

func deliveryOperation(name string) filter[*delivery] {
	return filter[*delivery]{parameters: name, generate: func(f *fixture, query url.Values, _ []*delivery) func(*delivery) bool {
		id := seeded.Pick(f.r, append(slices.Sorted(maps.Keys(f.changedBy)), "op_unknown")...)
		query.Set(name, id)
		return func(d *delivery) bool { return slices.Contains(f.changedBy[id], d.uid) }
	}}
}

// deliveryEventFilter may use an alias, which names an event only within its account.
func deliveryEventFilter(byAlias bool) filter[*delivery] {
	return filter[*delivery]{parameters: "event_id", generate: func(f *fixture, query url.Values, rows []*delivery) func(*delivery) bool {
		e := &event{uid: "evt_unknown"}
		if len(rows) > 0 { // the other choice may be another account's
			e = seeded.Pick(f.r, notBulk(f, rows, (*delivery).ofEvent).event, f.randomNonBulkEvent())
		}
		query.Set("event_id", e.uid)
		if byAlias && e.Alias != "" && f.r.IntN(2) == 0 {
			query.Set("event_id", e.Alias)
		}
		return func(d *delivery) bool { return d.event == e }
	}}
}

func deliveryWebhook(name string) filter[*delivery] {
	return filter[*delivery]{parameters: name, generate: func(f *fixture, query url.Values, rows []*delivery) func(*delivery) bool {
		hook := seeded.Pick(f.r, append(slices.Clone(f.webhooks), &webhook{UID: "wh_unknown"})...) // it may be deleted, or another account's
		if len(rows) > 0 && f.r.IntN(4) > 0 {
			hook = seeded.Pick(f.r, rows...).webhook
		}
		query.Set(name, hook.UID)
		return func(d *delivery) bool { return d.webhook == hook }
	}}
}

// message is a row of one of Svix's lists.
type message interface {
	timed
	ofEvent() *event
}

func (e *event) ofEvent() *event    { return e }
func (d *delivery) ofEvent() *event { return d.event }
func (a *attempt) ofEvent() *event  { return a.delivery.event }

// svixFilters returns those that all lists of messages and attempts have, and the others.
func svixFilters[T message](others ...filter[T]) []filter[T] {
	types := oneOf("event_types", []string{"order.paid", "ORDER.PAID,user.created", "bulk.item", "never.sent"}, func(item T, list string) bool {
		return slices.Contains(strings.Split(strings.ToLower(list), ","), strings.ToLower(item.ofEvent().Type))
	})
	channel := oneOf("channel", channels, func(item T, name string) bool { return slices.Contains(strings.Fields(item.ofEvent().Channels), name) })
	return append(others, types, channel, bound[T]("before", earlier), bound[T]("after", later))
}

var (
	svixStatuses = strings.Fields("0 1 2 3 4")

	messageStatus = oneOf("status", svixStatuses, func(d sent, status string) bool {
		if d.State == "pending" && d.Round > 0 {
			return status == "3"
		}
		return status == map[string]string{"succeeded": "0", "pending": "1", "failed": "2", "skipped": "2"}[d.State]
	})
	attemptStatus = oneOf("status", svixStatuses, func(a *attempt, status string) bool {
		return status == "0" && a.Failure == "" || status == "2" && a.Failure != ""
	})
	attemptClass = oneOf("status_code_class", strings.Fields("0 100 200 300 400 500"), func(a *attempt, class string) bool {
		return class == strconv.Itoa(a.StatusCode/100*100)
	})
	attemptEndpoint = filter[*attempt]{parameters: "endpoint_id", generate: func(f *fixture, query url.Values, rows []*attempt) func(*attempt) bool {
		live := where(rows, func(a *attempt) bool { return a.delivery.webhook.DeletedAt == 0 })
		if len(live) == 0 {
			return func(*attempt) bool { return true }
		}
		hook := seeded.Pick(f.r, live...).delivery.webhook
		query.Set("endpoint_id", hook.UID)
		return func(a *attempt) bool { return a.delivery.webhook == hook }
	}}
)

var archived = filter[namedType]{parameters: "include_archived", always: true, generate: func(f *fixture, query url.Values, _ []namedType) func(namedType) bool {
	include := seeded.Pick(f.r, "", "false", "true")
	query.Set("include_archived", include)
	return func(t namedType) bool { return include == "true" || !t.Hidden }
}}

// nameParts has what someone may type, and which parts of the stored names that stands for.
var nameParts = map[string][]string{
	"ärzte": {"Ärzte", "ÄRZTE", "ärzte", "xn--rzte"}, "A\u0308RZTEKAMMER": {"Ärztekammer"}, "GROSS": {"Groß", "groß"}, "σοφόσ": {"Σοφός"},
	"JÜRGEN": {"jürgen"}, "a_b": {"a_b"}, "100%": {"100%"}, "請求": {"請求"}, "ｐｌａｉｎ": {"Plain"}, "nobody": nil,
}

// byName is the search in a list of things that have names.
func byName[T any](nameOf func(T) string) filter[T] {
	return oneOf("q", slices.Sorted(maps.Keys(nameParts)), func(item T, part string) bool {
		return slices.ContainsFunc(nameParts[part], func(stored string) bool { return strings.Contains(nameOf(item), stored) })
	})
}
