package delivery

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// maxAttemptsShown exceeds the longest retry schedule. Only resends can add more.
const maxAttemptsShown = 250

// attemptRow is an attempt as it is stored, with its headers and its frame in shorthand.
type attemptRow struct {
	bun.BaseModel `bun:"table:attempts"`
	Attempt

	ShortRequest  string `bun:"request_headers"`
	ShortResponse string `bun:"response_headers"`
	ShortFrame    []byte `bun:"request_frame"`
}

// withResponse returns the attempt without its request.
func (r attemptRow) withResponse() (Attempt, error) {
	a := r.Attempt
	headers := responseShorthand(a.StartedAt).expand(r.ShortResponse)
	if err := json.Unmarshal([]byte(headers), &a.ResponseHeaders); err != nil {
		return a, fmt.Errorf("read the answer to attempt %d of delivery %d: %w", a.Number, a.DeliveryID, err)
	}
	return a, nil
}

func (r attemptRow) whole(e Event) (Attempt, error) {
	a, err := r.withResponse()
	if err != nil {
		return a, err
	}
	a.decodeResponse()
	request := requestShorthand(a.StartedAt, e)
	a.data = e.Data
	a.RequestFrame = []byte(request.expand(string(r.ShortFrame)))
	if err := json.Unmarshal([]byte(request.expand(r.ShortRequest)), &a.RequestHeaders); err != nil {
		return a, fmt.Errorf("read attempt %d of delivery %d: %w", a.Number, a.DeliveryID, err)
	}
	return a, nil
}

// findResponse returns an attempt without its request.
func findResponse(c storage.Conn, d Delivery, number int) (Attempt, error) {
	var row attemptRow
	if err := c.Bun.NewSelect().Model(&row).Where("delivery_id = ? AND number = ?", d.ID, number).Scan(c.Ctx); err != nil {
		return Attempt{}, storage.OrNotFound(err, "attempt", strconv.Itoa(number))
	}
	return row.withResponse()
}

// loadAttempts leaves out any that was recorded after the delivery was read, so that the two agree.
func loadAttempts(c storage.Conn, d Delivery, e Event) ([]Attempt, error) {
	var rows []attemptRow
	err := c.Bun.NewSelect().Model(&rows).
		Where("delivery_id = ? AND number <= ?", d.ID, d.Attempts).
		Order("number DESC").Limit(maxAttemptsShown).Scan(c.Ctx)
	if err != nil {
		return nil, err
	}
	var attempts []Attempt
	for _, row := range slices.Backward(rows) {
		a, err := row.whole(e)
		if err != nil {
			return nil, err
		}
		attempts = append(attempts, a)
	}
	return attempts, nil
}

func (a Attempt) shortResponseHeaders() string {
	headers, _ := json.Marshal(a.ResponseHeaders) // strings always encode
	return responseShorthand(a.StartedAt).shorten(string(headers))
}

// numberArg is the place of the attempt's number among the insertArgs. Only the write can know it.
const numberArg = 0

// encode sets the arguments of insertAttempt, the number still unset. It is apart so that
// the encoding does not take up the writer's time.
func (r *Result) encode() {
	a := r.Attempt
	request := requestShorthand(a.StartedAt, r.Event)
	headers, _ := json.Marshal(a.RequestHeaders) // strings always encode
	r.insertArgs = []any{
		nil, a.DeliveryID, int64(a.StartedAt), a.DurationUS, a.StatusCode, string(a.Failure), string(a.Cause), a.Error,
		a.URL, a.Format, request.shorten(string(headers)), a.DataAt, request.shortenFrame(a.RequestFrame),
		a.shortResponseHeaders(), a.ResponseBody, a.Resent,
	}
}

// shortenFrame leaves a large frame as it is. That is made of the event's data, and would gain next to nothing.
func (s shorthand) shortenFrame(frame []byte) []byte {
	if len(frame) > SmallEvent && !slices.Contains(frame, shorthandMark[0]) {
		return frame
	}
	return []byte(s.shorten(string(frame)))
}

var (
	attemptRows = database.InsertRows("attempts", "",
		"number bigint", "delivery_id bigint", "started_at bigint", "duration_us bigint", "status_code bigint",
		"failure text", "cause text", "error text", "url text", "format text", "request_headers text",
		"data_at bigint", "request_frame bytea", "response_headers text", "response_body bytea", "resent boolean")
	attemptTimeRows = database.InsertRows("attempt_times", "", "webhook_id bigint", "started_at bigint", "delivery_id bigint", "number bigint")
)

func insertAttempt(tx *storage.Tx, number int, args []any) error {
	args[numberArg] = number
	return tx.InsertDeferred(attemptRows, args...)
}

func insertAttemptTime(tx *storage.Tx, d Delivery, a Attempt) error {
	if !a.Wire().AttemptsByTime {
		return nil
	}
	return tx.InsertDeferred(attemptTimeRows, d.WebhookID, int64(a.StartedAt), d.ID, d.Attempts)
}
