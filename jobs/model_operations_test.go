package jobs_test

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/models"
)

// operations are the steps of TestRuleDeliveriesFollowTheModel, each with its weight. One
// logs what it does, does it to the engine and to the model, and may do nothing if it finds no subject.
// The machine does the waiting and the checking. A new reason to hold a delivery back goes into whyNotSend.
var operations = []struct {
	weight int
	run    func(*machine)
}{
	{18, (*machine).publishEvents},
	{3, (*machine).createWebhook},
	{1, (*machine).deleteWebhook},
	{5, (*machine).editURL},
	{8, (*machine).editOrdered},
	{3, (*machine).editRateLimit},
	{2, (*machine).editEventTypes},
	{3, (*machine).editRetrySchedule},
	{4, (*machine).disableWebhook},
	{4, (*machine).enableWebhook},
	{7, (*machine).recoverWebhook},
	{2, (*machine).disableAndRecover},
	{5, (*machine).resendDelivery},
	{4, atRest((*machine).resendDelivery)},
	{5, (*machine).eraseEvent},
	{4, (*machine).pause},
	{5, (*machine).resume},
	{4, (*machine).cancelMatching},
	{4, (*machine).resendMatching},
	{9, (*machine).changeReceiver},
	{6, (*machine).answerOne},
	{1, (*machine).idle},
	{4, (*machine).passTime},
	{1, (*machine).restartNode},
	{1, (*machine).abortNodes},
	{2, whileHanging((*machine).disableAndRecover)},
	{2, whileHanging((*machine).eraseEvent)},
	{2, whileHanging((*machine).restartNode)},
	{3, whileHanging((*machine).abortNodes)},
	{2, whileHanging((*machine).pause)},
	{2, whileHanging((*machine).cancelMatching)},
	{2, behindARetry((*machine).cancelMatching)},
	{2, behindARetry((*machine).pauseAndResume)},
	{2, atRest((*machine).pauseAndResume)},
	{3, behindARetry((*machine).editOrdered)},
	{3, behindARetry((*machine).eraseEvent)},
}

func pickOperation(r *rand.Rand) func(*machine) {
	var draws []func(*machine)
	for _, operation := range operations {
		for range operation.weight {
			draws = append(draws, operation.run)
		}
	}
	return seeded.Pick(r, draws...)
}

const (
	// failing is retried, but does not count towards the circuit breaker.
	failing = http.StatusBadRequest
	// A retry is due at once, or after one or two ticks of the clock, with hours to spare either way.
	clockTick         = 10 * time.Hour
	oneTick, twoTicks = 5 * 3600, 15 * 3600
)

var (
	modelEventTypes = []string{"order.paid", "user.created"}
	retrySchedules  = [][]int{{}, {0}, {oneTick}, {0, oneTick}, {oneTick, twoTicks}, {twoTicks, 0}}
)

// prefer picks one of the items that an operation is meant for, and now and then any. all may not be empty.
func prefer[T any](r *rand.Rand, all []T, suits func(T) bool) T {
	if suited := where(all, suits); r.IntN(5) > 0 && len(suited) > 0 {
		return seeded.Pick(r, suited...)
	}
	return seeded.Pick(r, all...)
}

func (m *machine) liveWebhooks() []*modelWebhook {
	return where(m.webhooks, func(w *modelWebhook) bool { return !w.deleted })
}

// busyWebhook prefers a webhook with something pending or in flight, and stays with it for a few steps:
// the hard cases take several changes to one webhook.
func (m *machine) busyWebhook() *modelWebhook {
	if !m.focusKept && m.rand.IntN(3) == 0 || m.focus == nil || m.focus.deleted {
		m.focus = prefer(m.rand, m.liveWebhooks(), func(w *modelWebhook) bool { return w.head() != nil || len(w.inFlight) > 0 })
	}
	return m.focus
}

// member returns a member of a JSON object.
func (m *machine) member(name string, value any) string {
	text, err := json.Marshal(value)
	Must(m.t, err)
	return fmt.Sprintf("%q:%s", name, text)
}

func (m *machine) patch(w *modelWebhook, field string, value any) {
	body := "{" + m.member(field, value) + "}"
	m.logf("edit %s: %s", w.name, body)
	m.api(w.account).Do("PATCH", "/webhooks/"+w.id, body).Want(200).Has("enabled", strconv.FormatBool(w.enabled))
}

// Chance seldom arranges the states in which an operation has most to do, so these do.

// atRest makes an operation meet no running job, which would do its work if it forgot to schedule one.
func atRest(operation func(*machine)) func(*machine) {
	return func(m *machine) {
		m.quiesce()
		m.step(operation)
		m.settle()
	}
}

// whileHanging makes an operation meet requests in flight, from a batch or from a lane.
func whileHanging(operation func(*machine)) func(*machine) {
	return func(m *machine) {
		w := m.busyWebhook()
		m.patch(w, "rate_limit", seeded.Pick(m.rand, 0, 1000))
		m.afterBacklog(w, hangs, operation)
	}
}

// behindARetry makes an operation meet an ordered webhook whose lane sleeps until its head is due.
func behindARetry(operation func(*machine)) func(*machine) {
	return func(m *machine) {
		w := m.busyWebhook()
		w.retrySchedule = []int{oneTick}
		m.patch(w, "retry_schedule", w.retrySchedule)
		w.setOrdered(true)
		m.patch(w, "ordered", true)
		m.afterBacklog(w, failing, operation)
	}
}

// afterBacklog publishes to a webhook whose receiver hangs or fails, and then runs an operation on it.
func (m *machine) afterBacklog(w *modelWebhook, status int, operation func(*machine)) {
	m.setReceiver(w.receiver, status)
	w.setEnabled(true)
	m.patch(w, "enabled", true)
	m.step(func(m *machine) { m.publishIn(w.account, 3) })
	m.settle()
	m.focusKept = true
	m.step(operation)
	m.focusKept = false
	m.settle()
}

func (m *machine) publishEvents() {
	m.publishIn(seeded.Pick(m.rand, m.liveWebhooks()...).account, 1+m.rand.IntN(3))
}

func (m *machine) publishIn(account string, events int) {
	for range events {
		e := &modelEvent{name: fmt.Sprint("e", len(m.events)+1), account: account, lateStatus: seeded.Pick(m.rand, http.StatusOK, failing)}
		eventType := seeded.Pick(m.rand, modelEventTypes...)
		m.publish(e, eventType)
		m.logf("publish %s in %s: %v", eventType, account, e.deliveries)
		e.id = m.api(account).Publish(eventType, "{"+m.member("name", e.name)+"}")
		listed := m.api(account).Get("/deliveries?event_id=" + e.id)
		for _, d := range e.deliveries {
			found := listed.JSON(fmt.Sprintf("data.#(webhook_id==%q)", d.webhook.id))
			if !found.Exists() {
				m.t.Fatalf("there is no delivery of %s", d)
			}
			d.id = found.Get("id").String()
			d.createdAt = found.Get("created_at").Time()
		}
	}
}

func (m *machine) createWebhook() {
	if len(m.liveWebhooks()) < 4 {
		m.createWebhookIn(seeded.Pick(m.rand, modelAccounts...))
	}
}

func (m *machine) createWebhookIn(account string) {
	w := &modelWebhook{
		name:          fmt.Sprint("w", len(m.webhooks)+1),
		account:       account,
		receiver:      seeded.Pick(m.rand, m.receivers...),
		eventType:     "*",
		retrySchedule: seeded.Pick(m.rand, retrySchedules...),
		disableAfter:  seeded.Pick(m.rand, 0, 0, 3),
		ordered:       m.rand.IntN(2) == 0,
		enabled:       true,
	}
	fields := []string{m.member("retry_schedule", w.retrySchedule), m.member("disable_after", w.disableAfter), m.member("ordered", w.ordered)}
	m.logf("create %s in %s, at %s: %v", w.name, account, w.receiver.name, fields)
	w.id = m.api(account).Webhook(w.url(), append(fields, `"timeout_seconds":30`)...).ID
	m.webhooks = append(m.webhooks, w)
}

func (m *machine) deleteWebhook() {
	if len(m.liveWebhooks()) == 1 {
		return
	}
	w := m.busyWebhook()
	m.logf("delete %s", w.name)
	m.api(w.account).Do("DELETE", "/webhooks/"+w.id, "").Want(204)
	w.deleted = true
	skipPending(w.deliveries)
}

func (m *machine) editURL() {
	w := m.busyWebhook()
	w.receiver = seeded.Pick(m.rand, m.receivers...)
	m.patch(w, "url", w.url())
}

func (m *machine) editOrdered() {
	w := m.busyWebhook()
	w.setOrdered(!w.ordered)
	m.patch(w, "ordered", w.ordered)
}

// A rate limit sends first attempts through the lane. It is too high to hold anything back for long.
func (m *machine) editRateLimit() {
	m.patch(m.busyWebhook(), "rate_limit", seeded.Pick(m.rand, 0, 200, 1000))
}

func (m *machine) editEventTypes() {
	w := m.busyWebhook()
	w.eventType = seeded.Pick(m.rand, append([]string{"*"}, modelEventTypes...)...)
	m.patch(w, "event_types", []string{w.eventType})
}

func (m *machine) editRetrySchedule() {
	w := m.busyWebhook()
	w.retrySchedule = seeded.Pick(m.rand, retrySchedules...)
	m.patch(w, "retry_schedule", w.retrySchedule)
}

func (m *machine) disableWebhook() {
	w := m.busyWebhook()
	w.setEnabled(false)
	m.patch(w, "enabled", false)
}

func (m *machine) enableWebhook() {
	w := prefer(m.rand, m.liveWebhooks(), func(w *modelWebhook) bool { return !w.enabled })
	w.setEnabled(true)
	m.patch(w, "enabled", true)
}

func (m *machine) recoverWebhook() {
	w := prefer(m.rand, m.liveWebhooks(), func(w *modelWebhook) bool { return slices.ContainsFunc(w.deliveries, (*modelDelivery).missed) })
	m.recoverMissed(w)
}

// disableAndRecover is how an owner deals with a receiver that hangs. Its requests are still in flight then.
func (m *machine) disableAndRecover() {
	m.disableWebhook()
	w := m.focus
	m.step(seeded.Pick(m.rand, (*machine).editURL, (*machine).editOrdered, (*machine).publishEvents, (*machine).idle))
	m.step(func(m *machine) { m.recoverMissed(w) })
}

func (m *machine) recoverMissed(w *modelWebhook) {
	in := models.RecoverInput{Enable: m.rand.IntN(4) > 0}
	missed := where(w.deliveries, (*modelDelivery).missed)
	if len(missed) > 0 {
		split := m.rand.IntN(len(missed))
		switch m.rand.IntN(4) {
		case 0:
			in.Since, missed = missed[split].createdAt, missed[split:]
		case 1:
			in.Until, missed = missed[split].createdAt, missed[:split]
		}
	}
	body, err := json.Marshal(in)
	Must(m.t, err)
	m.logf("recover %s with %s: %v", w.name, body, missed)
	answer := m.api(w.account).Post("/webhooks/"+w.id+"/recover", string(body))
	if !w.enabled && !in.Enable {
		answer.Want(409)
		return
	}
	answer.Want(202)
	w.setEnabled(true)
	for _, d := range missed {
		m.resend(d)
	}
}

func (m *machine) resendDelivery() {
	if len(m.deliveries) == 0 {
		return
	}
	state := seeded.Pick(m.rand, models.States...)
	d := prefer(m.rand, m.deliveries, func(d *modelDelivery) bool { return d.state == state && d.webhook.active() && !d.event.erased })
	m.logf("resend %s, which is %s", d, d.state)
	api, admin := m.adminOrOwner(d.event.account)
	answer := api.Post("/deliveries/"+d.id+"/resend", "")
	if d.cancelled && !admin {
		answer.Want(403)
		return
	}
	if d.event.erased || !d.webhook.active() {
		answer.Want(409)
		return
	}
	answer.Want(202)
	m.resend(d)
}

func (m *machine) eraseEvent() {
	if len(m.deliveries) == 0 {
		return
	}
	head := m.busyWebhook().head()
	e := prefer(m.rand, m.deliveries, func(d *modelDelivery) bool { return d == head }).event
	m.logf("erase %s", e.name)
	m.api(e.account).Do("DELETE", "/events/"+e.id+"/data", "").Want(204)
	e.erased = true
	skipPending(e.deliveries)
}

func (m *machine) changeReceiver() {
	m.setReceiver(seeded.Pick(m.rand, m.receivers...), seeded.Pick(m.rand, http.StatusOK, http.StatusOK, failing, hangs))
}

func (m *machine) setReceiver(receiver *modelReceiver, status int) {
	receiver.status = status
	m.logf("%s %s", receiver.name, map[int]string{http.StatusOK: "heals", failing: "fails", hangs: "hangs"}[receiver.status])
}

// answerOne ends a request out of order.
func (m *machine) answerOne() {
	if requests := m.inFlight(); len(requests) > 0 {
		m.logf("one request is answered")
		r := prefer(m.rand, requests, func(r *modelRequest) bool { return r.delivery.state != models.Pending })
		m.reply(r, seeded.Pick(m.rand, http.StatusOK, failing, failing, http.StatusGone))
	}
}

// idle gives a lane with a hanging request the time to be released, or to notice an edit, as it
// would between a person's clicks. No check depends on its having done so.
func (m *machine) idle() {
	if len(m.inFlight()) > 0 && m.count("SELECT count(*) FROM webhooks JOIN river_job j ON j.id = lane_job WHERE j.state = 'running'") > 0 {
		m.logf("half a second passes")
		time.Sleep(500 * time.Millisecond)
	}
}

// No request or job lasts for hours, so passTime lets them end first. Otherwise they would be taken for a dead node's.
func (m *machine) passTime() {
	m.quiesce()
	m.logf("%s pass", clockTick)
	m.advanceClocks(clockTick)
}

func (m *machine) advanceClocks(by time.Duration) {
	m.now += by
	for _, node := range m.nodes {
		node.Clock.Advance(by)
	}
}

// restartNode stops a node gracefully: it waits for its responses, so nothing may be sent twice.
func (m *machine) restartNode() {
	i := m.rand.IntN(len(m.nodes))
	m.logf("restart node %d", i)
	stopped := make(chan error, 1)
	go func() { stopped <- m.nodes[i].Stop(m.t.Context()) }()
	if m.nodeCount > 1 {
		m.idle() // another node takes over the lanes
	}
	m.await(func() string {
		if len(stopped) > 0 {
			return ""
		}
		m.answerRound(true)
		return "the node to stop"
	})
	Must(m.t, <-stopped)
	m.nodes[i].Restart(func() {})
}

// abortNodes forces all nodes to stop. What was in flight uses up no attempt, and is sent again.
func (m *machine) abortNodes() {
	m.logf("abort all nodes, and start them again")
	expired, cancel := context.WithCancel(m.t.Context())
	cancel()
	for _, node := range m.nodes {
		Must(m.t, node.Stop(expired))
	}
	downtime := 2 * time.Second
	if OnPostgres() {
		downtime = 2 * time.Minute // there, leases must run out
	}
	m.advanceClocks(downtime)
	m.abortedBefore = m.nodes[0].Clock.Now().Unix()
	m.forgetRequests()
	for _, node := range m.nodes {
		node.Restart(func() {})
	}
}
