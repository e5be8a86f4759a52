package export

import (
	"cmp"
	"context"
	"encoding/csv"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/models"
)

// CSV is for a spreadsheet. It has no payloads.
var CSV = Format{ContentType: "text/csv; charset=utf-8", filename: "deliveries.csv", begin: beginCSV}

// byteOrderMark tells Excel that the file is UTF-8. It would otherwise read it in the system's code page.
const byteOrderMark = "\ufeff"

// Programs read the columns by position, so new ones go at the end.
var csvHeader = []string{
	"delivery_id", "created_at", "state", "type",
	"test", "event_id", "webhook_id", "url",
	"attempts", "status_code", "error_class", "reason",
	"about", "cancelled", "account",
}

func (e *Export) csvRow(d models.Delivery) []string {
	return []string{
		d.UID(), d.CreatedAt.Std().Format(time.RFC3339), string(d.State), escapeCell(d.Type),
		strconv.FormatBool(d.Test), d.EventUID(), d.WebhookUID, escapeCell(d.WebhookURL),
		strconv.Itoa(d.Attempts), strconv.Itoa(d.LastStatus), string(d.Failure), escapeCell(d.Reason),
		escapeCell(d.About), strconv.FormatBool(d.Cancelled), escapeCell(cmp.Or(d.AccountKey, e.account)),
	}
}

func beginCSV(w io.Writer, e *Export) (func(context.Context, []models.Delivery) error, error) {
	out := csv.NewWriter(w)
	writeRows := func(_ context.Context, deliveries []models.Delivery) error {
		rows := make([][]string, len(deliveries))
		for i, d := range deliveries {
			rows[i] = e.csvRow(d)
		}
		return out.WriteAll(rows)
	}
	if _, err := io.WriteString(w, byteOrderMark); err != nil {
		return nil, err
	}
	return writeRows, out.Write(csvHeader)
}

// escapeCell keeps a spreadsheet from reading a value as a formula, a number or a date. Some spreadsheets also split cells
// at semicolons and tabs, so the text after each of those is escaped too.
func escapeCell(text string) string {
	var cell strings.Builder
	atStart := true
	for _, r := range text {
		if atStart && strings.ContainsRune("=+-@\"0123456789", r) {
			cell.WriteByte('\'')
		}
		atStart = strings.ContainsRune(";\t\r\n", r) || atStart && r == ' '
		cell.WriteRune(r)
	}
	return cell.String()
}
