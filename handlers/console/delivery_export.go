package console

import (
	"encoding/csv"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/models"
)

// deliveryExport streams the whole filtered history, a page at a time.
func deliveryExport(c *call) error {
	filter, err := c.deliveryFilter("")
	if err != nil {
		return err
	}
	page, err := c.tenant.Deliveries(c.ctx, filter, models.PageRequest{Limit: models.MaxPageSize})
	if err != nil {
		return err
	}
	c.w.Header().Set("Content-Type", "text/csv; charset=utf-8")
	c.w.Header().Set("Content-Disposition", `attachment; filename="deliveries.csv"`)
	if err := c.writeCSV(filter, page); err != nil {
		panic(http.ErrAbortHandler) // a broken download, rather than a short file that looks whole
	}
	return nil
}

// writeCSV writes the first page and all that follow it.
func (c *call) writeCSV(filter models.DeliveryFilter, page models.Page[models.Delivery]) (err error) {
	out := csv.NewWriter(c.w)
	rows := [][]string{csvHeader}
	for {
		for _, d := range page.Items {
			rows = append(rows, csvRow(d))
		}
		_ = http.NewResponseController(c.w).SetWriteDeadline(time.Now().Add(time.Minute)) // for each page, not for the file
		if err := out.WriteAll(rows); err != nil {
			return err
		}
		if page.Next == "" {
			return nil
		}
		rows = nil
		page, err = c.tenant.Deliveries(c.ctx, filter, models.PageRequest{Limit: models.MaxPageSize, Cursor: page.Next})
		if err != nil {
			return err
		}
	}
}

var csvHeader = []string{
	"delivery_id", "created_at", "state", "type",
	"test", "event_id", "webhook_id", "url",
	"attempts", "status_code", "error_class", "reason",
}

func csvRow(d models.Delivery) []string {
	return []string{
		d.UID(), d.CreatedAt.Std().Format(time.RFC3339), string(d.State), textCell(d.Type),
		strconv.FormatBool(d.Test), d.EventUID(), d.WebhookUID, textCell(d.WebhookURL),
		strconv.Itoa(d.Attempts), strconv.Itoa(d.LastStatus), string(d.Failure), textCell(d.Reason),
	}
}

// textCell keeps a spreadsheet from reading a value as a formula, a number or a date. Some split
// cells at semicolons or tabs whatever the file uses, so each such part gets the same care.
func textCell(text string) string {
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
