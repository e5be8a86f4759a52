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

// formAnswer is the response to a form. It is stored as JSON for models.ReplayLife.
type formAnswer struct {
	Header http.Header `json:"header"`
	Body   []byte      `json:"body"`
	// A user's flash is a cookie in Header. A visitor's is stored with the visit, so a replay must store it again.
	Visit string      `json:"visit,omitempty"`
	Flash views.Flash `json:"flash"`
}

// submission identifies a posted form by its id, URL and values. Cookies are left out, because the first response may have
// changed them. It is empty for a preview, and for a request without a form id.
func (c *call) submission() models.Submission {
	if !c.fromPage() || c.field("step") != "" {
		return ""
	}
	fields := maps.Clone(c.r.PostForm)
	maps.DeleteFunc(fields, func(name string, _ []string) bool { return strings.HasPrefix(name, views.AttemptsField) }) // a live refresh changes these
	return models.Submission(strings.Join([]string{c.visitKey(), c.r.URL.RequestURI(), fields.Encode(), string(c.upload)}, "\n"))
}

// once runs the handler, or replays the stored response if the same form has already taken effect.
func (c *call) once(h handler) error {
	submission := c.submission()
	if submission == "" {
		return h(c)
	}
	answer, repeat, err := c.Store.SubmitOnce(c.ctx, submission, func() models.Answer { return c.record(h) })
	if err != nil {
		return err
	}
	return c.answerWith(answer, repeat)
}

// repeatAnswer replays the stored response, if there is one, to a request that would be rejected. The first submission may
// itself have ended the session or deleted the object.
func (c *call) repeatAnswer() (answered bool, err error) {
	if !c.posted() || c.parseForm(maxForm) != nil || c.submission() == "" {
		return false, nil //nolint:nilerr // the caller returns its own error
	}
	answer, found, err := c.Store.AnswerTo(c.ctx, c.submission())
	if err != nil || !found {
		return false, err
	}
	return true, c.answerWith(answer, true)
}

// record runs the handler and captures its response. It ignores cancellation, because a double click aborts the first
// request.
func (c *call) record(h handler) models.Answer {
	detached := *c
	detached.ctx = context.WithoutCancel(c.ctx)
	if deadline, ok := c.ctx.Deadline(); ok {
		var cancel context.CancelFunc
		detached.ctx, cancel = context.WithDeadline(detached.ctx, deadline)
		defer cancel()
	}
	response := &recorder{header: c.w.Header().Clone()}
	detached.w = response
	if err := h(&detached); err != nil {
		detached.fail(err)
	}
	kept := formAnswer{Header: response.header, Body: response.body.Bytes(), Flash: detached.visitFlash}
	if detached.visitFlash.Message != "" {
		kept.Visit = detached.visit.UID
	}
	encoded, _ := json.Marshal(kept) // strings and bytes always encode
	return models.Answer{Status: cmp.Or(response.status, http.StatusOK), Body: encoded}
}

func (c *call) answerWith(answer models.Answer, repeat bool) error {
	var kept formAnswer
	if err := json.Unmarshal(answer.Body, &kept); err != nil {
		return err
	}
	if repeat && kept.Visit != "" {
		visit, err := c.Store.Visit(c.ctx, kept.Visit)
		if err != nil {
			return err
		}
		if err := c.leaveFlash(visit, kept.Flash); err != nil {
			return err
		}
	}
	maps.Copy(c.w.Header(), kept.Header)
	if to := kept.Header.Get("Location"); to != "" && c.htmx() { // htmx loaded between the two clicks
		return c.redirectTo(to)
	}
	c.w.WriteHeader(answer.Status)
	_, _ = c.w.Write(kept.Body) // fails only when the client has gone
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
