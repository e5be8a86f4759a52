package api

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/internal/tracing"
	"github.com/sealpost/sealpost/models"
)

// rawItem is an item of a list that is decoded by itself, so that a bad one does not fail the others. T documents it.
type rawItem[T any] struct{ json.RawMessage }

type batchParameters struct {
	Key string `header:"Idempotency-Key" doc:"An event without a key of its own gets this one, followed by a colon and its index"`
}

type batchInput struct {
	Events      []rawItem[batchEvent] `json:"events" maxItems:"1000" nullable:"false"`
	StopOnError bool                  `json:"stop_on_error,omitempty" doc:"Publish none of the events after the first that is rejected"`
}

// decode does what httpx.DecodeBulk would. But encoding/json, which would read each event's data four times, sees none of it.
func (in *batchInput) decode(body []byte) error {
	if !jsontext.IsObject(body) {
		return httpx.DecodeBulk(body, in)
	}
	rest, events := jsontext.Cut(body, "events")
	if !bytes.HasPrefix(events, []byte("[")) {
		return httpx.DecodeBulk(body, in)
	}
	err := httpx.DecodeBulk(rest, in)
	in.Events = []rawItem[batchEvent]{}
	for event := range jsontext.Items(events) {
		if in.Events = append(in.Events, rawItem[batchEvent]{event}); len(in.Events) > models.MaxBatch {
			break
		}
	}
	return err
}

type batchEvent struct {
	Account        string `json:"account" doc:"The account's key or uid"`
	IdempotencyKey string `json:"idempotency_key,omitempty" doc:"As the header Idempotency-Key of a single event"`
	models.EventInput
}

type batchResults struct {
	Results []batchResult `json:"results" nullable:"false" doc:"One for each event, in the same order"`
}

type batchResult struct {
	ID         string `json:"id,omitempty"`
	Deliveries *int   `json:"deliveries,omitempty"`
	Replayed   bool   `json:"replayed,omitempty" doc:"The idempotency key had been used, and this is the first result"`
	Error      string `json:"error,omitempty" doc:"Why the event was not published"`
	Status     int    `json:"status,omitempty" doc:"With error: the status that the event would get alone, or 424 if stop_on_error left it out"`
}

func publishBatch(c *requestContext, p *batchParameters, in batchInput) (batchResults, error) {
	if err := checkItemCount("events", in.Events); err != nil {
		return batchResults{}, err
	}
	batch := models.Batch{Items: make([]models.BatchItem, len(in.Events)), StopOnError: in.StopOnError}
	for i, raw := range in.Events {
		batch.Items[i] = decodeBatchEvent(raw.RawMessage)
		batch.Items[i].Event.Traceparent = string(c.span.Traceparent)
		if p.Key != "" {
			batch.Items[i].IdempotencyKey = cmp.Or(textenc.Trim(batch.Items[i].IdempotencyKey), fmt.Sprint(p.Key, ":", i))
		}
	}
	results, err := c.Store.PublishBatch(c.ctx, c.caller, batch)
	out := batchResults{Results: make([]batchResult, len(results))}
	var total tracing.Published
	for i, r := range results {
		total.Events += len(r.Events)
		total.Deliveries += r.Deliveries
		out.Results[i] = batchResultOf(r)
		if r.Err == nil && !r.Repeat {
			c.Metrics.Accepted.Inc()
		}
	}
	c.span.Describe(total)
	return out, err
}

func checkItemCount[T any](field string, items []rawItem[T]) error {
	switch {
	case items == nil:
		return models.MissingField(field)
	case len(items) > models.MaxBatch:
		return models.InvalidField(field, "give at most %d in one request", models.MaxBatch)
	}
	return nil
}

func decodeBatchEvent(raw []byte) models.BatchItem {
	var in batchEvent
	var data []byte
	if bytes.HasPrefix(raw, []byte("{")) {
		raw, data = jsontext.Cut(raw, "data")
	}
	err := httpx.DecodeItem("an event", raw, &in)
	if data != nil {
		in.Data = data
	}
	err = models.JoinProblems(err, httpx.CheckSize("data", in.Data), httpx.CheckDepth("data", in.Data))
	return models.BatchItem{Account: in.Account, IdempotencyKey: in.IdempotencyKey, Event: in.EventInput, Err: err}
}

func batchResultOf(r models.BatchResult) batchResult {
	switch {
	case errors.Is(r.Err, models.ErrNotTried):
		return batchResult{Error: r.Err.Error(), Status: http.StatusFailedDependency}
	case r.Err != nil:
		return batchResult{Error: r.Err.Error(), Status: httpx.StatusOf(r.Err)}
	}
	return batchResult{ID: r.Events[0], Deliveries: &r.Deliveries, Replayed: r.Repeat}
}
