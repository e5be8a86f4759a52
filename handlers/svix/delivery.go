package svix

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

// In Svix's terms, a delivery is the status of a message at an endpoint.

// The statuses of a delivery. An attempt has only success and fail.
const (
	statusSuccess = iota
	statusPending
	statusFail
	statusSending
	// statusCanceled exists only in Svix's cloud service. A filter accepts it, and matches nothing.
	statusCanceled
)

var (
	statusTexts = []string{"success", "pending", "fail", "sending"}
	// progressOf is indexed by status. A skipped delivery counts as failed, because it is resent and recovered like one.
	progressOf = [][]models.State{{models.Succeeded}, {models.Untried}, {models.Failed, models.Skipped}, {models.Retrying}}
)

type status struct {
	Status     int    `json:"status"`
	StatusText string `json:"statusText"`
}

func statusOf(code int) status { return status{code, statusTexts[code]} }

func (p *parameters) status() *int {
	return p.choice("status", "choose 0 for success, 1 for pending, 2 for fail or 3 for sending",
		statusSuccess, statusPending, statusFail, statusSending, statusCanceled)
}

type deliveryStatus struct {
	status
	NextAttempt *time.Time `json:"nextAttempt"`
}

func deliveryStatusOf(d models.Delivery) deliveryStatus {
	code := slices.IndexFunc(progressOf, func(states []models.State) bool { return slices.Contains(states, models.ProgressOf(d)) })
	return deliveryStatus{statusOf(code), httpx.OrNull(d.NextAttemptAt().Std())}
}

type messageAtEndpoint struct {
	message
	deliveryStatus
}

func listMessagesOfEndpoint(c *requestContext, t *models.Tenant, w models.Webhook) (_ models.Answer, err error) {
	page := c.query.paging(descending)
	selection := c.query.selection()
	code := c.query.status()
	if err := c.query.err(); err != nil {
		return failure(err)
	}
	var rows models.Rows[models.Sent]
	switch {
	case code == nil:
		rows, err = t.DeliveriesIn(c.ctx, w.UID, nil, selection, page.Window)
	case *code != statusCanceled:
		rows, err = t.DeliveriesIn(c.ctx, w.UID, progressOf[*code], selection, page.Window)
	}
	iteratorOf := func(s models.Sent) string { return iteratorOfRow(s.ID) }
	convert := func(s models.Sent) messageAtEndpoint {
		return messageAtEndpoint{messageOf(s.Event, selection.WithData), deliveryStatusOf(s.Delivery)}
	}
	return respond(http.StatusOK, listOf(page, rows, iteratorOf, convert), err)
}

type endpointOfMessage struct {
	endpoint
	deliveryStatus
}

// deliveries returns a message's deliveries by webhook row id.
func (c *requestContext) deliveries(t *models.Tenant, e models.Event) (map[int64]models.Delivery, error) {
	all, err := t.DeliveriesOf(c.ctx, e)
	byWebhook := make(map[int64]models.Delivery, len(all))
	for _, d := range all {
		byWebhook[d.WebhookID] = d
	}
	return byWebhook, err
}

func listEndpointsOfMessage(c *requestContext, t *models.Tenant, e models.Event) (models.Answer, error) {
	page := c.query.paging(descending)
	if err := c.query.err(); err != nil {
		return failure(err)
	}
	deliveries, err := c.deliveries(t, e)
	if err != nil {
		return failure(err)
	}
	all, err := c.endpoints(t)
	all = slices.DeleteFunc(all, func(w models.Webhook) bool { return deliveries[w.ID].ID == 0 })
	convert := func(w models.Webhook) endpointOfMessage {
		return endpointOfMessage{endpointOf(w), deliveryStatusOf(deliveries[w.ID])}
	}
	return respond(http.StatusOK, pageOfEndpoints(page, all, convert), err)
}

func resend(c *requestContext, t *models.Tenant, e models.Event) (models.Answer, error) {
	w, err := c.endpoint(t, c.r.PathValue("endpoint"))
	if err != nil {
		return failure(err)
	}
	deliveries, err := c.deliveries(t, e)
	if err != nil {
		return failure(err)
	}
	d, found := deliveries[w.ID]
	if !found {
		return failure(models.Errorf(models.NotFound, "the endpoint did not take this message when it was created, so it cannot be resent there"))
	}
	return respond(http.StatusAccepted, struct{}{}, t.Resend(c.ctx, d.UID()))
}

type recoverInput struct {
	Since time.Time `json:"since"`
	Until time.Time `json:"until"`
}

type task struct {
	ID        string    `json:"id"`
	Task      string    `json:"task"`
	Status    string    `json:"status"`
	UpdatedAt time.Time `json:"updatedAt"`
}

func recoverEndpoint(c *requestContext, t *models.Tenant, w models.Webhook) (models.Answer, error) {
	in, err := decode[recoverInput](c)
	if err := cmp.Or(err, required(!in.Since.IsZero(), "since")); err != nil {
		return failure(err)
	}
	r, err := t.RecoverWith(c.ctx, w.UID, models.RecoverInput{Since: in.Since, Until: in.Until})
	started := task{ID: "qtask_" + strconv.FormatInt(r.ID, 10), Task: "endpoint.recover", Status: "running", UpdatedAt: timeOf(r.CreatedAt)}
	return respond(http.StatusAccepted, started, err)
}

type stats struct {
	Success  int64 `json:"success"`
	Fail     int64 `json:"fail"`
	Pending  int64 `json:"pending"`
	Sending  int64 `json:"sending"`
	Canceled int64 `json:"canceled"`
}

// statsPeriod is how far back the statistics go unless since is given.
const statsPeriod = 28 * 24 * time.Hour

func getStats(c *requestContext, t *models.Tenant, w models.Webhook) (models.Answer, error) {
	since := c.query.time("since")
	until := c.query.time("until")
	if err := c.query.err(); err != nil {
		return failure(err)
	}
	if since.IsZero() {
		since = cmp.Or(until, c.Store.Now().Std()).Add(-statsPeriod)
	}
	n, err := t.CountDeliveries(c.ctx, w.UID, since, until)
	return respond(http.StatusOK, stats{Success: n.Succeeded, Fail: n.Failed, Pending: n.Untried, Sending: n.Retrying, Canceled: n.Skipped}, err)
}
