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

// attemptRow is an attempt as stored, with its headers and request frame encoded by attemptCodec.
type attemptRow struct {
	bun.BaseModel `bun:"table:attempts"`
	Attempt

	EncodedRequestHeaders  string `bun:"request_headers"`
	EncodedResponseHeaders string `bun:"response_headers"`
	EncodedFrame           []byte `bun:"request_frame"`
}

// withResponse returns the attempt without its request.
func (r attemptRow) withResponse() (Attempt, error) {
	a := r.Attempt
	headers := responseCodec(a.StartedAt).decode(r.EncodedResponseHeaders)
	if err := json.Unmarshal([]byte(headers), &a.ResponseHeaders); err != nil {
		return a, fmt.Errorf("read the answer to attempt %d of delivery %d: %w", a.Number, a.DeliveryID, err)
	}
	return a, nil
}

func (r attemptRow) decode(e Event) (Attempt, error) {
	a, err := r.withResponse()
	if err != nil {
		return a, err
	}
	a.decodeResponse()
	request := requestCodec(a.StartedAt, e)
	a.data = e.Data
	a.RequestFrame = []byte(request.decode(string(r.EncodedFrame)))
	if err := json.Unmarshal([]byte(request.decode(r.EncodedRequestHeaders)), &a.RequestHeaders); err != nil {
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

// loadAttempts omits attempts recorded after d was read, so that the result agrees with d.Attempts.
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
		a, err := row.decode(e)
		if err != nil {
			return nil, err
		}
		attempts = append(attempts, a)
	}
	return attempts, nil
}

func (a Attempt) encodedResponseHeaders() string {
	headers, _ := json.Marshal(a.ResponseHeaders) // strings always encode
	return responseCodec(a.StartedAt).encode(string(headers))
}

// prepareInsert sets the arguments of insertAttempt, except the number. It normally runs before the
// write, so that encoding does not occupy the shared writer.
func (r *Result) prepareInsert() {
	a := r.Attempt
	request := requestCodec(a.StartedAt, r.Event)
	headers, _ := json.Marshal(a.RequestHeaders) // strings always encode
	r.insertArgs = []any{
		nil, a.DeliveryID, int64(a.StartedAt), a.DurationUS, a.StatusCode, string(a.Failure), string(a.Cause), a.Error,
		a.URL, a.Format, request.encode(string(headers)), a.DataAt, request.encodeFrame(a.RequestFrame),
		a.encodedResponseHeaders(), a.ResponseBody, a.Resent, a.Recovered, a.RequestedBy,
	}
}

// encodeFrame leaves a large frame unencoded. Such a frame is mostly event data, which would hardly shrink.
func (c attemptCodec) encodeFrame(frame []byte) []byte {
	if len(frame) > SmallEvent && !slices.Contains(frame, escapeByte[0]) {
		return frame
	}
	return []byte(c.encode(string(frame)))
}

var (
	attemptRows = database.InsertRows("attempts", "",
		"number bigint", "delivery_id bigint", "started_at bigint", "duration_us bigint", "status_code bigint",
		"failure text", "cause text", "error text", "url text", "format text", "request_headers text",
		"data_at bigint", "request_frame bytea", "response_headers text", "response_body bytea",
		"resent boolean", "recovered boolean", "requested_by text")
	attemptTimeRows = database.InsertRows("attempt_times", "", "webhook_id bigint", "started_at bigint", "delivery_id bigint", "number bigint")
)

func insertAttempt(tx *storage.Tx, r *Result, d Delivery) error {
	r.insertArgs[0] = d.Attempts // the attempt's number is known only inside the transaction
	if err := tx.InsertDeferred(attemptRows, r.insertArgs...); err != nil || !r.Attempt.Wire().AttemptsByTime {
		return err
	}
	return tx.InsertDeferred(attemptTimeRows, d.WebhookID, int64(r.Attempt.StartedAt), d.ID, d.Attempts)
}
