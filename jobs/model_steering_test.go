package jobs_test

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/models"
)

// These are the model's operations that pause, cancel and resend in bulk.

func (p modelPause) String() string {
	if p.webhook != nil {
		return p.webhook.name
	}
	return cmp.Or(p.account, "everything")
}

// path is that of the webhook, the account or the installation.
func (p modelPause) path() string {
	switch {
	case p.webhook != nil:
		return "/api/v1/accounts/" + p.account + "/webhooks/" + p.webhook.id
	case p.account != "":
		return "/api/v1/accounts/" + p.account
	}
	return "/api/v1"
}

func (m *machine) anyNode() API { return seeded.Pick(m.rand, m.nodes...).API }

func (m *machine) adminOrOwner(account string) (api API, admin bool) {
	if m.rand.IntN(2) == 0 {
		return m.api(account), true
	}
	return m.api(account).As(m.ownKeys[account]), false
}

func (m *machine) pause() { m.pauseAround(m.busyWebhook()) }

func (m *machine) pauseAround(w *modelWebhook) modelPause {
	p := seeded.Pick(m.rand, modelPause{w.account, w}, modelPause{w.account, w}, modelPause{account: w.account}, modelPause{})
	body := "{}"
	m.pauses[p] = math.MaxInt64
	if length := time.Duration(seeded.Pick(m.rand, 0, oneTick, twoTicks)) * time.Second; length > 0 {
		body = until(m.nodes[0], length)
		m.pauses[p] = m.now + length
	}
	m.logf("pause %s with %s", p, body)
	m.anyNode().Do("PUT", p.path()+"/pause", body).Want(200)
	return p
}

func (m *machine) resume() {
	if len(m.pauses) > 0 {
		all := slices.SortedFunc(maps.Keys(m.pauses), func(a, b modelPause) int { return cmp.Compare(a.String(), b.String()) })
		m.lift(seeded.Pick(m.rand, all...))
	}
}

func (m *machine) lift(p modelPause) {
	m.logf("resume %s", p)
	delete(m.pauses, p)
	if p.webhook == nil || !p.webhook.deleted {
		m.anyNode().Do("DELETE", p.path()+"/pause", "").Want(204)
	}
}

// pauseAndResume has a lane meet the pause, and changes something before it lifts that.
func (m *machine) pauseAndResume() {
	w := m.busyWebhook()
	p := m.pauseAround(w)
	m.step(func(m *machine) { m.publishIn(w.account, 2) })
	m.quiesce()
	m.step(seeded.Pick(m.rand, (*machine).editOrdered, (*machine).cancelMatching, (*machine).disableAndRecover, (*machine).restartNode, (*machine).passTime))
	m.step(func(m *machine) { m.lift(p) })
}

// matching picks a filter, and returns it with the deliveries that it matches.
func (m *machine) matching(states ...string) (scope modelPause, filter string, matches []*modelDelivery) {
	w := m.busyWebhook()
	scope = seeded.Pick(m.rand, modelPause{account: w.account}, modelPause{})
	webhook, eventType, state := seeded.Pick(m.rand, w.id, w.id, ""), seeded.Pick(m.rand, modelEventTypes[0], "*", "*"), seeded.Pick(m.rand, states...)
	matches = where(m.deliveries, func(d *modelDelivery) bool {
		inState := state == "" || state == string(d.state) || state == "missed" && d.missed() || state == "cancelled" && d.cancelled ||
			state == "retrying" && d.state == models.Pending && d.round > 0
		inScope := scope.account == "" || d.webhook.account == scope.account
		return inState && inScope && (webhook == "" || d.webhook == w) && (eventType == "*" || d.event.eventType == eventType)
	})
	return scope, fmt.Sprintf(`{"webhook_id":%q,"type":%q,"state":%q}`, webhook, eventType, state), matches
}

func (m *machine) operate(scope modelPause, action, filter string, changed []*modelDelivery) {
	m.logf("%s %s in %s: %v", action, filter, scope, changed)
	m.anyNode().Post(scope.path()+"/operations", fmt.Sprintf(`{"action":%q,"filter":%s}`, action, filter)).
		Want(202).Has("changed", strconv.Itoa(len(changed)), "done", "true")
}

func (m *machine) cancelMatching() {
	scope, filter, matches := m.matching("", "pending", "retrying", "retrying", "missed")
	matches = where(matches, func(d *modelDelivery) bool { return d.state != models.Succeeded && !d.cancelled })
	m.operate(scope, "cancel", filter, matches)
	for _, d := range matches {
		d.state = models.Skipped
		d.cancelled = true
	}
}

func (m *machine) resendMatching() {
	state := seeded.Pick(m.rand, "pending", "skipped", "missed", "missed", "cancelled")
	scope, filter, matches := m.matching(state)
	matches = where(matches, func(d *modelDelivery) bool {
		return d.webhook.active() && !d.event.erased && (!d.cancelled || state == "cancelled")
	})
	m.operate(scope, "resend", filter, matches)
	for _, d := range matches {
		m.resend(d)
	}
}
