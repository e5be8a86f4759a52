package delivery

import (
	"bytes"
	"encoding/json"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Attempt is one HTTP request of a delivery, with what came back. Secrets are already redacted.
type Attempt struct {
	DeliveryID int64 `bun:",pk"`
	Number     int   `bun:",pk"`
	StartedAt  storage.Time
	DurationUS int64 `bun:"duration_us"`
	// StatusCode is 0 when no answer came. Failure is empty for a success.
	StatusCode int
	Failure    outbound.Failure
	Cause      outbound.Cause
	Error      string
	// Resent means that someone had asked for it, by a resend or a recovery.
	Resent bool

	URL            string
	Format         string
	RequestHeaders []formats.Header
	// The event's data is stored once, not with every attempt: RequestFrame is the body with the
	// data cut out at DataAt. When the body does not contain the data as it is, DataAt is -1.
	DataAt       int
	RequestFrame []byte

	ResponseHeaders []formats.Header
	ResponseBody    []byte

	data []byte
	// wire is the format, while the attempt waits to be recorded.
	wire *formats.Format
}

// maxAttemptsShown exceeds the longest retry schedule. Only resends can add more.
const maxAttemptsShown = 250

// Duration is how long the request took.
func (a Attempt) Duration() time.Duration { return time.Duration(a.DurationUS) * time.Microsecond }

// Succeeded reports whether the receiver acknowledged the request.
func (a Attempt) Succeeded() bool { return a.Failure == "" }

// Wire returns the format that the attempt was sent in.
func (a Attempt) Wire() *formats.Format {
	if a.wire != nil {
		return a.wire
	}
	return webhooks.Wire(a.Format)
}

// RequestBody returns the exact bytes that were sent.
func (a Attempt) RequestBody() []byte {
	if a.DataAt < 0 {
		return a.RequestFrame
	}
	return slices.Concat(a.RequestFrame[:a.DataAt], a.data, a.RequestFrame[a.DataAt:])
}

// Location returns the target of a redirect.
func (a Attempt) Location() string { return a.responseHeader("Location") }

func (a Attempt) responseHeader(name string) string {
	return formats.Request{Headers: a.ResponseHeaders}.Captured().Header.Get(name)
}

// decodeResponse makes a body readable that the first release stored in the receiver's character
// set. One with NULs stays as it is: it may be UTF-16, in which no secret was found to redact.
func (a *Attempt) decodeResponse() {
	if !utf8.Valid(a.ResponseBody) && !bytes.Contains(a.ResponseBody, []byte{0}) {
		a.ResponseBody = textenc.DecodeLabelled(a.ResponseBody, a.responseHeader("Content-Type"))
	}
}

func (a *Attempt) setBody(body, data []byte) {
	a.data = data
	a.DataAt = bytes.Index(body, data)
	a.RequestFrame = body
	if a.DataAt >= 0 {
		frame := make([]byte, 0, len(body)-len(data)) // not nil, which would be NULL, even if the body is all data
		a.RequestFrame = append(append(frame, body[:a.DataAt]...), body[a.DataAt+len(data):]...)
	}
}

func findAttempt(c storage.Conn, d Delivery, number int) (a Attempt, err error) {
	err = c.Bun.NewSelect().Model(&a).Where("delivery_id = ? AND number = ?", d.ID, number).Scan(c.Ctx)
	return a, storage.OrNotFound(err, "attempt", strconv.Itoa(number))
}

// loadAttempts leaves out any that was recorded after the delivery was read, so that the two agree.
func loadAttempts(c storage.Conn, d Delivery, data []byte) (attempts []Attempt, err error) {
	err = c.Bun.NewSelect().Model(&attempts).
		Where("delivery_id = ? AND number <= ?", d.ID, d.Attempts).
		Order("number DESC").Limit(maxAttemptsShown).Scan(c.Ctx)
	for i := range attempts {
		attempts[i].data = data
		attempts[i].decodeResponse()
	}
	slices.Reverse(attempts)
	return attempts, err
}

// numberArg is the place of the attempt's number among the insertArgs. Only the write can know it.
const numberArg = 0

// insertArgs returns the arguments of insertAttempt, the number still unset. It is apart so that
// the encoding does not take up the writer's time.
func (a Attempt) insertArgs() []any {
	request, _ := json.Marshal(a.RequestHeaders) // strings always encode
	response, _ := json.Marshal(a.ResponseHeaders)
	return []any{
		nil, a.DeliveryID, int64(a.StartedAt), a.DurationUS, a.StatusCode, string(a.Failure), string(a.Cause), a.Error,
		a.URL, a.Format, string(request), a.DataAt, a.RequestFrame, string(response), a.ResponseBody, a.Resent,
	}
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
	_, err := tx.PutRow(attemptRows, args...)
	return err
}

func insertAttemptTime(tx *storage.Tx, d Delivery, a Attempt) error {
	if !a.Wire().AttemptsByTime {
		return nil
	}
	_, err := tx.PutRow(attemptTimeRows, d.WebhookID, int64(a.StartedAt), d.ID, d.Attempts)
	return err
}
