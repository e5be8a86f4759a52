package console

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"strings"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// When a form is submitted twice, the browser shows only the second response. So the first response is stored and
// replayed. Every route goes through runOnce, and handlers need do nothing for this.

// formResponse is the response to a form. It is stored as JSON for models.ReplayLife.
type formResponse struct {
	Header http.Header `json:"header"`
	Body   []byte      `json:"body"`
	// A user's flash is a cookie in Header. A visitor's is stored with the visit, so a replay must store it again.
	Visit string      `json:"visit,omitempty"`
	Flash views.Flash `json:"flash"`
}

// submission identifies a posted form by its id, URL and values. Cookies are left out, because the first response may have
// changed them. It is empty for a preview, and for a request without a form id.
func (c *requestContext) submission() models.Submission {
	if !c.hasFormID() || c.field("step") != "" {
		return ""
	}
	fields := maps.Clone(c.r.PostForm)
	maps.DeleteFunc(fields, func(name string, _ []string) bool { return strings.HasPrefix(name, views.AttemptsField) }) // a live refresh changes these
	return models.Submission(strings.Join([]string{c.visitKey(), c.r.URL.RequestURI(), fields.Encode(), string(c.upload)}, "\n"))
}

// runOnce runs the handler, or replays the stored response if the same form has already taken effect.
func (c *requestContext) runOnce(h handler) error {
	submission := c.submission()
	if submission == "" {
		return h(c)
	}
	stored, repeat, err := c.Store.SubmitOnce(c.ctx, submission, func() models.Answer { return c.record(h) })
	if err != nil {
		return err
	}
	return c.writeResponse(stored, repeat)
}

// replayIfRepeated replays the stored response, if there is one, to a request that would be rejected. The first submission may
// itself have ended the session or deleted the object.
func (c *requestContext) replayIfRepeated() (replayed bool, err error) {
	if !c.posted() || c.parseForm(maxForm) != nil || c.submission() == "" {
		return false, nil //nolint:nilerr // the caller returns its own error
	}
	stored, found, err := c.Store.AnswerTo(c.ctx, c.submission())
	if err != nil || !found {
		return false, err
	}
	return true, c.writeResponse(stored, true)
}

// record runs the handler and captures its response. It ignores cancellation, because a double click aborts the first
// request.
func (c *requestContext) record(h handler) models.Answer {
	detached := *c
	detached.ctx = context.WithoutCancel(c.ctx)
	if deadline, ok := c.ctx.Deadline(); ok {
		var cancel context.CancelFunc
		detached.ctx, cancel = context.WithDeadline(detached.ctx, deadline)
		defer cancel()
	}
	buffer := &recorder{header: c.w.Header().Clone()}
	detached.w = buffer
	if err := h(&detached); err != nil {
		detached.showError(err)
	}
	response := formResponse{Header: buffer.header, Body: buffer.body.Bytes(), Flash: detached.visitFlash}
	if detached.visitFlash.Message != "" {
		response.Visit = detached.visit.UID
	}
	encoded, _ := json.Marshal(response) // strings and bytes always encode
	return models.Answer{Status: cmp.Or(buffer.status, http.StatusOK), Body: encoded}
}

func (c *requestContext) writeResponse(stored models.Answer, repeat bool) error {
	var response formResponse
	if err := json.Unmarshal(stored.Body, &response); err != nil {
		return err
	}
	if repeat && response.Visit != "" {
		visit, err := c.Store.Visit(c.ctx, response.Visit)
		if err != nil {
			return err
		}
		if err := c.storeVisitFlash(visit, response.Flash); err != nil {
			return err
		}
	}
	maps.Copy(c.w.Header(), response.Header)
	if to := response.Header.Get("Location"); to != "" && c.htmx() { // htmx loaded between the two clicks
		return c.redirectTo(to)
	}
	c.w.WriteHeader(stored.Status)
	_, _ = c.w.Write(response.Body) // fails only when the client has gone
	return nil
}

// recorder is a ResponseWriter that buffers the response.
type recorder struct {
	status int
	header http.Header
	body   bytes.Buffer
}

func (r *recorder) Header() http.Header         { return r.header }
func (r *recorder) Write(p []byte) (int, error) { return r.body.Write(p) }
func (r *recorder) WriteHeader(status int)      { r.status = status }
