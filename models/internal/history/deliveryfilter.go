package history

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// DeliveryFilter selects deliveries, for a list, an export or an operation. Empty fields match everything. Operations store it
// as JSON, so the names of its fields must not change.
type DeliveryFilter struct {
	WebhookID string
	EventID   string
	// State may also be Retrying, delivery.Missed or delivery.Cancelled.
	State delivery.State
	// Type is a name, or a prefix such as certificate.*.
	Type string
	// Status is the last attempt's: a code such as 404, a class such as 5xx, or a Failure.
	Status       string
	Since, Until time.Time
	// Text is a delivery's id, or what EventFilter.Text takes.
	Text string
	// Attempts makes Since and Until apply to attempts of this kind instead of the delivery's creation, and excludes tests.
	// The result is the deliveries that a Tally counted.
	Attempts AttemptKind
	// OperationID selects the deliveries that an operation has changed.
	OperationID string
}

// Empty reports whether the filter matches everything because it has no condition.
func (f DeliveryFilter) Empty() bool {
	texts := f.WebhookID + f.EventID + string(f.State) + f.Type + f.Status + f.Text + string(f.Attempts) + f.OperationID
	return textenc.Trim(texts) == "" && f.Since.IsZero() && f.Until.IsZero()
}

// Retrying is a filter value, not a stored state. It selects the pending deliveries whose last attempt failed.
const Retrying delivery.State = "retrying"

// AttemptKind chooses attempts by how they ended.
type AttemptKind string

const (
	AnyAttempts       AttemptKind = "any"
	SucceededAttempts AttemptKind = "succeeded"
	FailedAttempts    AttemptKind = "failed"
)

var Failures = []outbound.Failure{
	outbound.Status, outbound.Redirect, outbound.Timeout, outbound.Refused,
	outbound.Connection, outbound.DNS, outbound.TLS, outbound.Blocked, outbound.Token,
}

// storedState returns the state that the rows must have, if any.
func (f DeliveryFilter) storedState() delivery.State {
	switch state := storage.Keyword(f.State); state {
	case Retrying:
		return delivery.Pending
	case delivery.Cancelled:
		return delivery.Skipped
	case delivery.Missed:
		return ""
	default:
		return state
	}
}

func (f DeliveryFilter) unsuccessfulOnly() bool {
	return f.storedState() != "" && f.storedState() != delivery.Succeeded
}

// createdSince returns the earliest creation time of a matching delivery. There is none when filtering by attempts, because
// an attempt can come any time after its delivery was created.
func (f DeliveryFilter) createdSince() time.Time {
	if storage.Keyword(f.Attempts) != "" {
		return time.Time{}
	}
	return f.Since
}

func (f DeliveryFilter) Check() error {
	_, err := f.unindexed()
	return err
}

// unindexed returns the conditions that no index covers, which must be tested row by row.
func (f DeliveryFilter) unindexed() ([]condition, error) {
	var p storage.Problems
	conditions := slices.Concat(
		stateConditions(&p, storage.Keyword(f.State)),
		typeConditions(&p, f.Type),
		statusConditions(&p, storage.Keyword(f.Status)),
		f.timeConditions(&p),
	)
	return conditions, p.Err()
}

func stateConditions(p *storage.Problems, state delivery.State) []condition {
	switch {
	case state == delivery.Succeeded:
		return []condition{{"state = ?", []any{state}}}
	case state == Retrying:
		return []condition{{"round > 0", nil}}
	case state == delivery.Missed:
		return []condition{{delivery.MissedSQL, nil}}
	case state == delivery.Cancelled:
		return []condition{{"cancelled", nil}}
	case state != "" && !slices.Contains(delivery.States, state):
		p.Addf("state", "choose pending, retrying, succeeded, failed, skipped, missed or cancelled")
	}
	return nil
}

func statusConditions(p *storage.Problems, status string) []condition {
	code, err := strconv.Atoi(strings.Replace(status, "xx", "00", 1)) // a class becomes its first code
	switch {
	case status == "":
		return nil
	case slices.Contains(Failures, outbound.Failure(status)):
		return []condition{{"failure = ?", []any{status}}}
	case err != nil || code < 100 || code > 999:
		names := mapSlice(Failures, func(failure outbound.Failure) string { return string(failure) })
		p.Addf("status", "enter a code like 404, a class like 5xx, or one of these errors: %s", strings.Join(names, ", "))
		return nil
	case strings.HasSuffix(status, "xx"):
		return []condition{{"last_status BETWEEN ? AND ?", []any{code, code + 99}}}
	}
	return []condition{{"last_status = ?", []any{code}}}
}

func (f DeliveryFilter) timeConditions(p *storage.Problems) []condition {
	// Testing the delivery's own columns first avoids most look-ups in attempts.
	var ofDelivery, ofAttempt string
	switch storage.Keyword(f.Attempts) {
	case "":
		return periodConditions("created_at", f.Since, f.Until)
	case AnyAttempts:
		ofDelivery = "delivery.attempts > 0"
		ofAttempt = "TRUE"
	case SucceededAttempts:
		ofDelivery = "(delivery.attempts > 1 OR delivery.failure = '')"
		ofAttempt = "a.failure = ''"
	case FailedAttempts:
		ofDelivery = "(delivery.attempts > 1 OR delivery.failure <> '')"
		ofAttempt = "a.failure <> ''"
	default:
		p.Addf("attempts", "choose any, succeeded or failed")
	}
	var args []any
	for _, c := range periodConditions("a.started_at", f.Since, f.Until) {
		ofAttempt += " AND " + c.sql
		args = append(args, c.args...)
	}
	return append(periodConditions("updated_at", f.Since, time.Time{}),
		condition{"NOT test AND " + ofDelivery, nil},
		condition{"(SELECT count(*) FROM attempts a WHERE a.delivery_id = delivery.id AND " + ofAttempt + ") > 0", args},
	)
}
