// Package export streams a filtered list of deliveries as a file, for the console and the API.
package export

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

// Format is a kind of file.
type Format struct {
	ContentType, filename string
	// begin writes what comes before the rows, and returns the function that writes a page of them.
	begin func(io.Writer, *Export) (func(context.Context, []models.Delivery) error, error)
}

// Export is a download whose first page has been loaded, so that a bad filter can still get an error response.
type Export struct {
	traffic models.Traffic
	// account is the key of the only account, or empty.
	account string
	filter  models.DeliveryFilter
	first   models.Page[models.Delivery]
}

// Open loads the first page.
func Open(ctx context.Context, traffic models.Traffic, account string, filter models.DeliveryFilter) (*Export, error) {
	first, err := traffic.ExportStep(ctx, filter, "")
	return &Export{traffic: traffic, account: account, filter: filter, first: first}, err
}

// Send writes the whole response. If it fails half way it breaks the connection, so that a truncated file does not look complete.
func (e *Export) Send(w http.ResponseWriter, r *http.Request, log *slog.Logger, format Format) {
	w.Header().Set("Content-Type", format.ContentType)
	w.Header().Set("Content-Disposition", `attachment; filename="`+format.filename+`"`)
	if err := e.write(r.Context(), w, format); err != nil {
		if !errors.Is(r.Context().Err(), context.Canceled) {
			log.Warn("an export was cut short", "error", err)
		}
		panic(http.ErrAbortHandler)
	}
}

func (e *Export) write(ctx context.Context, w http.ResponseWriter, format Format) error {
	writeRows, err := format.begin(w, e)
	if err != nil {
		return err
	}
	for page := e.first; ; {
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Minute)) // for each page, not for the file
		if err := writeRows(ctx, page.Items); err != nil || page.Next == "" {
			return err
		}
		if page, err = e.load(ctx, page.Next); err != nil {
			return err
		}
	}
}

// load has a fresh deadline, so that the request's deadline does not limit the export's size.
func (e *Export) load(ctx context.Context, cursor string) (models.Page[models.Delivery], error) {
	ctx, cancel := httpx.RenewDeadline(ctx)
	defer cancel()
	page, err := e.traffic.ExportStep(ctx, e.filter, cursor)
	if err == nil && page.Next == cursor {
		err = errors.New("a step of the export has not moved on")
	}
	return page, err
}
