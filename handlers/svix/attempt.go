package svix

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models"
)

type attempt struct {
	ID         string `json:"id"`
	MessageID  string `json:"msgId"`
	EndpointID string `json:"endpointId"`
	URL        string `json:"url"`
	status
	// TriggerType is 0 for a scheduled attempt, and 1 for a manual resend.
	TriggerType int       `json:"triggerType"`
	Response    string    `json:"response"`
	StatusCode  int       `json:"responseStatusCode"`
	DurationMS  int64     `json:"responseDurationMs"`
	Timestamp   time.Time `json:"timestamp"`
	Message     *message  `json:"msg,omitempty"`
}

// An attempt's id is its delivery's id with another prefix, followed by the attempt's number.
const (
	attemptPrefix  = "atmpt_"
	deliveryPrefix = "dlv_"
)

func attemptOf(listed models.ListedAttempt) attempt {
	a := listed.Attempt
	out := attempt{
		ID:         attemptPrefix + strings.TrimPrefix(listed.UID(), deliveryPrefix) + "_" + strconv.Itoa(a.Number),
		MessageID:  listed.EventUID(),
		EndpointID: listed.WebhookUID,
		URL:        a.URL,
		status:     statusOf(statusFail),
		Response:   string(a.ResponseBody),
		StatusCode: a.StatusCode,
		DurationMS: a.Duration().Milliseconds(),
		Timestamp:  timeOf(a.StartedAt),
	}
	if a.Succeeded() {
		out.status = statusOf(statusSuccess)
	}
	if a.Resent {
		out.TriggerType = 1
	}
	switch {
	case listed.Erased || out.Response == models.ErasedResponse:
		out.Response = "EXPUNGED"
	case a.StatusCode == 0:
		out.Response = a.Error
	}
	return out
}

func listAttemptsOfEndpoint(c *requestContext, t *models.Tenant, w models.Webhook) (models.Answer, error) {
	return c.listAttempts(t, models.AttemptFilter{WebhookID: w.UID})
}

func listAttemptsOfMessage(c *requestContext, t *models.Tenant, e models.Event) (models.Answer, error) {
	filter := models.AttemptFilter{EventID: e.UID(), Format: formats.Svix.Name}
	if name := cmp.Or(c.r.PathValue("endpoint"), c.query.text("endpoint_id")); name != "" {
		w, err := c.endpoint(t, name)
		if err != nil {
			return failure(err)
		}
		filter.WebhookID = w.UID
	}
	return c.listAttempts(t, filter)
}

var attemptKinds = map[int]models.AttemptKind{statusSuccess: models.SucceededAttempts, statusFail: models.FailedAttempts}

func (c *requestContext) listAttempts(t *models.Tenant, filter models.AttemptFilter) (_ models.Answer, err error) {
	page := c.query.paging(descending)
	filter.Selection = c.query.selection()
	filter.StatusClass = c.query.choice("status_code_class", "choose 100, 200, 300, 400 or 500, or 0 for no answer", 0, 100, 200, 300, 400, 500)
	withContent := filter.WithData
	withMessage := c.query.flag("with_msg", false)
	filter.WithData = withContent && withMessage
	code := c.query.status()
	if err := c.query.err(); err != nil {
		return failure(err)
	}
	possible := true
	if code != nil {
		filter.Kind, possible = attemptKinds[*code]
	}
	var rows models.Rows[models.ListedAttempt]
	if possible {
		rows, err = t.AttemptsIn(c.ctx, filter, page.Window)
	}
	convert := func(listed models.ListedAttempt) attempt {
		out := attemptOf(listed)
		if !withContent {
			out.Response = noPayload
		}
		if withMessage {
			out.Message = new(messageOf(listed.Event, withContent))
		}
		return out
	}
	return respond(http.StatusOK, listOf(page, rows, func(a models.ListedAttempt) string { return iteratorAt(a.Position()) }, convert), err)
}

// attempt finds the attempt in the path among the message's attempts.
func (c *requestContext) attempt(t *models.Tenant, e models.Event) (models.ListedAttempt, error) {
	id := strings.TrimSpace(c.r.PathValue("attempt"))
	delivery, suffix, _ := strings.Cut(strings.TrimPrefix(id, attemptPrefix), "_")
	number, _ := strconv.Atoi(suffix) // no attempt has the number 0
	filter := models.AttemptFilter{EventID: e.UID(), Format: formats.Svix.Name, DeliveryID: deliveryPrefix + delivery, Number: number}
	rows, err := t.AttemptsIn(c.ctx, filter, models.Window{Limit: 1})
	if err != nil {
		return models.ListedAttempt{}, err
	}
	if len(rows.Items) == 0 {
		return models.ListedAttempt{}, models.Errorf(models.NotFound, "the message has no attempt %.130q", id)
	}
	return rows.Items[0], nil
}

func getAttempt(c *requestContext, t *models.Tenant, e models.Event) (models.Answer, error) {
	found, err := c.attempt(t, e)
	return respond(http.StatusOK, attemptOf(found), err)
}

func eraseAttempt(c *requestContext, t *models.Tenant, e models.Event) (models.Answer, error) {
	found, err := c.attempt(t, e)
	if err != nil {
		return failure(err)
	}
	return noContent(t.EraseResponse(c.ctx, found.UID(), found.Attempt.Number))
}
