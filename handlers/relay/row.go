package relay

import (
	"cmp"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/sealpost/sealpost/handlers/httpx"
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
	if textenc.Trim(row.Report) == "" {
		item.Event, item.Err = eventOf(row)
	} else {
		item.Report, item.Err = reportOf(row)
	}
	return item
}

func eventOf(row outbox.Row) (models.EventInput, error) {
	in := models.EventInput{
		Type:     row.Type,
		Data:     []byte(textenc.Trim(row.Data)),
		Alias:    row.UID,
		Domains:  textenc.List(row.Domains),
		Channels: textenc.List(row.Channels),
	}
	errs := []error{httpx.CheckDepth("data", in.Data)}
	if !utf8.Valid(in.Data) {
		errs = append(errs, models.InvalidField("data", "the text is not valid UTF-8"))
	}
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

func reportOf(row outbox.Row) (*models.ReportInput, error) {
	if textenc.Trim(row.Type+row.Data+row.UID+row.Timestamp+row.CertID+row.EntityID+row.Domains+row.Channels) != "" {
		return nil, models.InvalidField("report", "a row with a report can have only account and idempotency_key beside it")
	}
	var in models.ReportInput
	return &in, httpx.DecodeItem("the report", []byte(textenc.Trim(row.Report)), &in)
}

// reasonOf returns an error as text that any database can store.
func reasonOf(err error) string {
	const maxReason = 1000
	return strings.ToValidUTF8(strings.ReplaceAll(fmt.Sprintf("%.*s", maxReason, err), "\x00", "?"), "?")
}
