package relay

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/internal/outbox"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models"
)

func itemOf(row outbox.Row) models.BatchItem {
	item := models.BatchItem{
		Account: row.Account,
		// The form of this key must not change, or an upgrade could publish a row twice.
		IdempotencyKey: cmp.Or(textenc.Trim(row.IdempotencyKey), fmt.Sprintf("outbox-%d-%s", row.ID, row.Nonce)),
	}
	if item.Err = models.JoinProblems(httpx.CheckSize("data", []byte(row.Data)), httpx.CheckSize("report", []byte(row.Report))); item.Err != nil {
		return item
	}
	if isNull(row.Report) {
		item.Event, item.Err = eventOf(row)
	} else {
		item.Report, item.Err = reportOf(row)
	}
	return item
}

// isNull also takes JSON's null, which a serializer writes for a missing value.
func isNull(column string) bool {
	text := textenc.Trim(column)
	return text == "" || text == "null"
}

func eventOf(row outbox.Row) (models.EventInput, error) {
	in := models.EventInput{
		Type:        row.Type,
		Data:        []byte(textenc.Trim(row.Data)),
		Alias:       row.UID,
		Domains:     textenc.List(row.Domains),
		Channels:    textenc.List(row.Channels),
		Traceparent: row.Traceparent,
	}
	errs := []error{checkData(in.Data)}
	id := func(column, text string) scope.ID {
		id, err := scope.ParseID(text)
		if err != nil {
			errs = append(errs, models.InvalidField(column, "%s", err))
		}
		return id
	}
	in.CertID, in.EntityID = id("cert_id", row.CertID), id("entity_id", row.EntityID)
	var valid bool
	if in.Timestamp, valid = outbox.Time(row.Timestamp); !valid {
		errs = append(errs, models.InvalidField("timestamp", "enter a time after 1970 and before the year 10000"))
	}
	in.DefaultTimestamp, _ = outbox.Time(row.CreatedAt)
	return in, models.JoinProblems(errs...)
}

// checkData names the mistakes that a request's body could not have.
func checkData(data []byte) error {
	switch {
	case len(data) == 0 || jsontext.IsObject(data):
		return httpx.CheckDepth("data", data)
	case !utf8.Valid(data):
		return models.InvalidField("data", "the text is not valid UTF-8")
	}
	if syntax, broken := errors.AsType[*json.SyntaxError](json.Unmarshal(data, new(json.RawMessage))); broken {
		return models.InvalidField("data", "this is not valid JSON, at byte %d; enter a JSON object", syntax.Offset)
	}
	if data[0] == '"' {
		return models.InvalidField("data", "this is a JSON string, perhaps encoded twice; enter a JSON object")
	}
	return nil
}

func reportOf(row outbox.Row) (*models.ReportInput, error) {
	if textenc.Trim(row.Type+row.UID+row.Timestamp+row.CertID+row.EntityID) != "" || len(textenc.List(row.Domains))+len(textenc.List(row.Channels)) > 0 || !isNull(row.Data) {
		return nil, models.InvalidField("report", "a row with a report can have only account, idempotency_key and traceparent beside it")
	}
	in := models.ReportInput{Traceparent: row.Traceparent}
	return &in, httpx.DecodeItem("the report", []byte(textenc.Trim(row.Report)), &in)
}

// reasonOf returns an error as text that any database can store.
func reasonOf(err error) string {
	const maxReason = 1000
	return strings.ToValidUTF8(strings.ReplaceAll(fmt.Sprintf("%.*s", maxReason, err), "\x00", "?"), "?")
}
