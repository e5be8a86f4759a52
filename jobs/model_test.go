package jobs_test

import (
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/sealpost/sealpost/models"
)

// model is docs/reference/delivery.md as a program, without jobs, lanes or a database. model_machine_test.go
// compares the engine with it, under the operations of model_operations_test.go and model_steering_test.go.
//
// It leaves out the circuit breaker, stalls, the spacing of a rate limit, and backlogs of over 500
// deliveries, which are skipped, cancelled and resent in the background.
type model struct {
	nodeCount int
	// concurrency is --webhook-concurrency.
	concurrency int
	// now is how far the clock has been moved. The waits of retries are too long for real time to count.
	now        time.Duration
	webhooks   []*modelWebhook
	events     []*modelEvent
	deliveries []*modelDelivery
	// pauses has when each pause ends, as a value of now.
	pauses map[modelPause]time.Duration
}

// modelPause has no webhook for a whole account, and no account either for the installation.
type modelPause struct {
	account string
	webhook *modelWebhook
}

func (m *model) paused(w *modelWebhook) bool {
	return max(m.pauses[modelPause{}], m.pauses[modelPause{account: w.account}], m.pauses[modelPause{w.account, w}]) > m.now
}

type modelWebhook struct {
	name, id, account string
	receiver          *modelReceiver
	eventType         string // or "*"
	retrySchedule     []int
	disableAfter      int
	ordered           bool
	enabled, deleted  bool

	// failures counts the deliveries in a row that have ended failed.
	failures   int
	deliveries []*modelDelivery
	// inFlight are the requests that have arrived and have no answer yet, oldest first.
	inFlight []*modelRequest
}

type modelEvent struct {
	name, id, account string
	eventType         string
	erased            bool
	deliveries        []*modelDelivery
	// lateStatus is what a hanging receiver answers in the end.
	lateStatus int
}

type modelDelivery struct {
	id        string
	createdAt time.Time
	event     *modelEvent
	webhook   *modelWebhook

	state     models.State
	cancelled bool
	attempts  int
	// round counts the attempts since the delivery was created or last queued again.
	round int
	due   time.Duration

	// A change cannot recall a request that has left. If one may have left and has not arrived yet,
	// maybeSentTo has the URLs that the webhook has had since.
	maybeSentTo []string
	// duplicates is how many more requests than one may be in flight. A node does not know of another's
	// request, so it sends a delivery that is skipped and queued again during that request.
	duplicates int
}

type modelRequest struct {
	delivery *modelDelivery
	url      string
	// exclusive means that the webhook has been ordered since before the request left.
	exclusive bool
	*arrival
}

func (d *modelDelivery) String() string { return d.event.name + " to " + d.webhook.name }

func (w *modelWebhook) url() string { return w.receiver.url + "/" + w.name }

func (w *modelWebhook) active() bool { return w.enabled && !w.deleted }

// head returns the oldest pending delivery, or nil.
func (w *modelWebhook) head() *modelDelivery {
	for _, d := range w.deliveries {
		if d.state == models.Pending {
			return d
		}
	}
	return nil
}

func (d *modelDelivery) requestsInFlight() int {
	return len(where(d.webhook.inFlight, func(r *modelRequest) bool { return r.delivery == d }))
}

// whyNotSend says why no request may leave for a delivery now, or returns "" if one may.
func (m *model) whyNotSend(d *modelDelivery) string {
	w := d.webhook
	switch {
	case d.event.erased:
		return "its event is erased"
	case d.state != models.Pending:
		return "it is " + string(d.state)
	case m.paused(w):
		return "the webhook is paused"
	case d.requestsInFlight() > d.duplicates:
		return "it is in flight already"
	case d.due > m.now:
		return "its retry is not due"
	case w.ordered && w.head() != d:
		return fmt.Sprintf("the webhook is ordered, and %s is older", w.head())
	case slices.ContainsFunc(w.inFlight, func(r *modelRequest) bool { return r.exclusive }):
		return "the webhook is ordered, and has a request in flight"
	case len(w.inFlight) >= m.concurrency*m.nodeCount:
		return "the webhook is at its cap"
	}
	return ""
}

// mustSend reports whether the engine has no reason to keep a delivery waiting.
func (m *model) mustSend(d *modelDelivery) bool {
	limit := m.concurrency
	if d.webhook.ordered {
		limit = 1
	}
	return m.whyNotSend(d) == "" && d.requestsInFlight() == 0 && len(d.webhook.inFlight) < limit
}

// beforeChange notes the requests that may be on their way.
func (m *model) beforeChange() {
	for _, d := range m.deliveries {
		if len(d.maybeSentTo) > 0 || m.whyNotSend(d) == "" {
			d.maybeSentTo = append(d.maybeSentTo, d.webhook.url())
		}
	}
}

// forgetRequests is for a moment when no request can be on its way or in flight.
func (m *model) forgetRequests() {
	for _, d := range m.deliveries {
		d.maybeSentTo = nil
		d.duplicates = 0
		d.webhook.inFlight = nil
	}
}

// arrive takes a request, or says why it should not have come.
func (m *model) arrive(r *modelRequest) error {
	d := r.delivery
	w := d.webhook
	leftEarlier := len(d.maybeSentTo) > 0 && d.requestsInFlight() <= d.duplicates
	if why := m.whyNotSend(d); why != "" && !leftEarlier {
		return fmt.Errorf("%s was sent, but %s", d, why)
	}
	if r.url != w.url() && !slices.Contains(d.maybeSentTo, r.url) {
		return fmt.Errorf("%s was sent to %s, but the webhook's URL is %s", d, r.url, w.url())
	}
	r.exclusive = w.ordered && !leftEarlier
	w.inFlight = append(w.inFlight, r)
	if d.duplicates == 0 {
		d.maybeSentTo = nil
	}
	return nil
}

// answer applies the receiver's answer to the delivery as it is now, and to the webhook's health.
func (m *model) answer(r *modelRequest, status int) {
	d := r.delivery
	w := d.webhook
	w.inFlight = where(w.inFlight, func(other *modelRequest) bool { return other != r })
	d.attempts++
	d.round++
	showsHealth := w.active() && r.url == w.url()
	switch {
	case status == http.StatusOK:
		d.state = models.Succeeded
		d.cancelled = false
		if showsHealth {
			w.failures = 0
		}
	case d.state != models.Pending:
	case status != http.StatusGone && d.round <= len(w.retrySchedule):
		d.due = m.now + time.Duration(w.retrySchedule[d.round-1])*time.Second
	default:
		d.state = models.Failed
		if showsHealth {
			w.countFailure(status)
		}
	}
}

func (w *modelWebhook) countFailure(status int) {
	w.failures++
	if status == http.StatusGone || w.disableAfter > 0 && w.failures >= w.disableAfter {
		w.setEnabled(false)
	}
}

func (w *modelWebhook) setEnabled(enabled bool) {
	if enabled && !w.enabled {
		w.failures = 0
	}
	w.enabled = enabled
	if !enabled {
		skipPending(w.deliveries)
	}
}

func (w *modelWebhook) setOrdered(ordered bool) {
	w.ordered = ordered
	for _, r := range w.inFlight {
		r.exclusive = r.exclusive && ordered
	}
}

func skipPending(deliveries []*modelDelivery) {
	for _, d := range deliveries {
		if d.state == models.Pending {
			d.state = models.Skipped
		}
	}
}

// publish gives the event a delivery for each webhook that takes it.
func (m *model) publish(e *modelEvent, eventType string) {
	e.eventType = eventType
	m.events = append(m.events, e)
	for _, w := range m.webhooks {
		if w.deleted || w.account != e.account || w.eventType != "*" && w.eventType != eventType {
			continue
		}
		d := &modelDelivery{event: e, webhook: w, state: models.Pending}
		if !w.enabled {
			d.state = models.Skipped
		}
		e.deliveries = append(e.deliveries, d)
		w.deliveries = append(w.deliveries, d)
		m.deliveries = append(m.deliveries, d)
	}
}

// resend makes a delivery due now. One that was finished restarts its retry schedule.
func (m *model) resend(d *modelDelivery) {
	d.due = m.now
	if d.state == models.Pending {
		return
	}
	d.state = models.Pending
	d.cancelled = false
	d.round = 0
	if d.requestsInFlight() > 0 || len(d.maybeSentTo) > 0 {
		d.duplicates = m.nodeCount - 1
	}
}

// missed reports whether a recovery takes the delivery.
func (d *modelDelivery) missed() bool {
	return (d.state == models.Failed || d.state == models.Skipped) && !d.event.erased && !d.cancelled
}

func where[T any](all []T, keep func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(all), func(item T) bool { return !keep(item) })
}
