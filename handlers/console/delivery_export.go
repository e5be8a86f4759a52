package console

import (
	"context"
	"encoding/csv"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

// deliveryExport streams the whole filtered history, a page at a time.
func deliveryExport(c *requestContext) error {
	filter, err := c.deliveryFilter("")
	if err != nil {
		return err
	}
	page, err := c.exportStep(filter, "")
	if err != nil {
		return err
	}
	c.w.Header().Set("Content-Type", "text/csv; charset=utf-8")
	c.w.Header().Set("Content-Disposition", `attachment; filename="deliveries.csv"`)
	if err := c.writeCSV(filter, page); err != nil {
		if !errors.Is(c.r.Context().Err(), context.Canceled) {
			c.Log.Warn("an export was cut short", "error", err)
		}
		panic(http.ErrAbortHandler) // break the download, so that a truncated file does not look complete
	}
	return nil
}

// exportStep loads one page under a fresh deadline, so that the request's deadline does not limit the export's size.
func (c *requestContext) exportStep(filter models.DeliveryFilter, cursor string) (models.Page[models.Delivery], error) {
	ctx, cancel := httpx.RenewDeadline(c.ctx)
	defer cancel()
	page, err := c.tenant.ExportStep(ctx, filter, cursor)
	if err == nil && cursor != "" && page.Next == cursor {
		err = errors.New("a step of the export has not moved on")
	}
	return page, err
}

// byteOrderMark tells Excel that the file is UTF-8. It would otherwise read it in the system's code page.
const byteOrderMark = "\ufeff"

// writeCSV writes the first page and all that follow it.
func (c *requestContext) writeCSV(filter models.DeliveryFilter, page models.Page[models.Delivery]) (err error) {
	if _, err := io.WriteString(c.w, byteOrderMark); err != nil {
		return err
	}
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
		page, err = c.exportStep(filter, page.Next)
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
		d.UID(), d.CreatedAt.Std().Format(time.RFC3339), string(d.State), escapeCell(d.Type),
		strconv.FormatBool(d.Test), d.EventUID(), d.WebhookUID, escapeCell(d.WebhookURL),
		strconv.Itoa(d.Attempts), strconv.Itoa(d.LastStatus), string(d.Failure), escapeCell(d.Reason),
	}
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
