package console_test

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/models"
)

const certLife = 90 * day

// certModel is what the documented rules say of one certificate after its reports.
type certModel struct {
	id      string
	reports []string

	exists, issued, revoked, retired, domainDeleted bool
	// order is the state of a certificate that is not issued.
	order                  string
	chain, reason, failure string
	expires, lastReport    time.Time
	// passed holds the alarms of the current issuance whose time has come, and alarms counts all that were raised.
	passed map[time.Duration]bool
	alarms map[string]int
}

var (
	// Every order of these is tried. The other kinds of report follow the rules of one of them.
	mainReports = []string{"issued", "issued undated", "revoked", "requested", "renewal_failed", "cancelled", "domain.deleted"}
	allReports  = append([]string{
		"issued with chain", "same chain again", "older chain revoked", "domain.created",
		"created", "validated", "ca_message", "validation_failed", "issue_failed", "reissue_failed",
	}, mainReports...)
)

// reportInputs is what the reports of one moment share.
type reportInputs struct {
	now             time.Time
	chain, oldChain string
}

// report applies a report to the model, and returns its kind and further members. The kind is "" if it does not apply.
func (m *certModel) report(name string, r reportInputs) (kind, members string) {
	inForce := m.issued && !m.revoked && !m.retired
	switch name {
	case "domain.deleted", "domain.created":
		m.domainDeleted = name == "domain.deleted"
		m.retired = m.retired || m.exists && m.domainDeleted
		return name, ""
	case "same chain again":
		if m.chain == "" || m.retired {
			return "", ""
		}
		return "certificate.issued", fmt.Sprintf(`,"certificate_pem":%q`, m.chain)
	case "older chain revoked":
		if !inForce || m.expires.IsZero() {
			return "", ""
		}
		return "certificate.revoked", fmt.Sprintf(`,"certificate_pem":%q`, r.oldChain)
	}
	m.exists, m.lastReport = true, r.now
	reason := fmt.Sprintf("Reason %d.", r.now.Unix())
	switch {
	case strings.HasPrefix(name, "issued"):
		return "certificate.issued", m.issue(name, r)
	case name == "revoked":
		m.revoked, m.retired, m.reason = true, false, reason
	case m.revoked:
		m.retired = false
	case !inForce && name != "ca_message":
		m.issued, m.retired, m.chain, m.order = false, false, "", "pending"
		if name == "cancelled" {
			m.order = name
		} else if strings.HasSuffix(name, "failed") {
			m.order = "failed"
		}
	}
	if strings.HasSuffix(name, "failed") {
		m.failure = reason
	}
	return "certificate." + name, fmt.Sprintf(`,"reason":%q`, reason)
}

func (m *certModel) issue(name string, r reportInputs) (members string) {
	m.issued, m.revoked, m.retired = true, false, false
	m.failure, m.chain, m.expires, m.passed = "", "", r.now.Add(certLife), map[time.Duration]bool{}
	switch name {
	case "issued undated":
		m.expires = time.Time{}
		return ""
	case "issued with chain":
		m.chain = r.chain
		return fmt.Sprintf(`,"certificate_pem":%q`, m.chain)
	}
	return fmt.Sprintf(`,"issued_at":%q,"expires_at":%q`, r.now.Format(time.RFC3339), m.expires.Format(time.RFC3339))
}

func (m *certModel) within(left time.Duration, now time.Time) bool {
	return !m.expires.IsZero() && m.expires.Sub(now) <= left
}

func (m *certModel) state(now time.Time) string {
	switch {
	case m.retired:
		return "retired"
	case m.revoked:
		return "revoked"
	case !m.issued:
		return m.order
	case m.within(0, now):
		return "expired"
	case m.within(30*day, now):
		return "expiring"
	}
	return "active"
}

func (m *certModel) sweep(now time.Time) {
	if !m.issued || m.revoked || m.retired {
		return
	}
	raised := map[string]bool{}
	for left, kind := range map[time.Duration]string{30 * day: "expiring", 21 * day: "renewal_overdue", 7 * day: "renewal_overdue", 0: "expired"} {
		if m.within(left, now) && !m.passed[left] {
			m.passed[left] = true
			raised[kind] = kind != "renewal_overdue" || !m.within(0, now)
		}
	}
	for kind, is := range raised {
		if is {
			m.alarms["certificate."+kind]++
		}
	}
}

func (m *certModel) badge(now time.Time) string {
	switch state := m.state(now); {
	case state != "active" && state != "expiring":
		return strings.ToUpper(state[:1]) + state[1:]
	case m.within(21*day, now):
		return "Renewal overdue"
	case m.failure != "":
		return "Renewal failed"
	}
	return "Active"
}

// urgency is 0 for the worst, and -1 for a certificate that needs no attention.
func (m *certModel) urgency(now time.Time) int {
	longExpired, reportedLately := m.within(-30*day, now), now.Sub(m.lastReport) < 30*day
	switch badge := m.badge(now); {
	case badge == "Revoked" && !m.domainDeleted && (!longExpired || reportedLately):
		return 0
	case badge == "Expired" && !longExpired:
		return 1
	case strings.HasPrefix(badge, "Renewal"):
		return 2
	case badge == "Failed" && reportedLately:
		return 3
	}
	return -1
}

// certFixture takes many certificates through their reports side by side, under one clock.
type certFixture struct {
	t     *testing.T
	s     *Server
	api   API
	root  certtest.Cert
	certs []*certModel
	// pagesSeen holds the kinds of certificate whose own page has been checked.
	pagesSeen map[string]bool
}

func runReports(t *testing.T, orders [][]string, waits []time.Duration) {
	s := Start(t, func(c *server.Config) { c.Retention = server.Retention(100 * 365 * day) })
	api := s.API.Account("acme")
	s.User(ownerEmail, models.RoleOwner, "acme")
	w := certFixture{t: t, s: s, api: api.Unchecked(), root: certtest.Root(), pagesSeen: map[string]bool{}}
	for i, reports := range orders {
		w.certs = append(w.certs, &certModel{id: fmt.Sprint("c", i), reports: reports, order: "pending", alarms: map[string]int{}})
	}
	for step, wait := range waits {
		w.send(step)
		s.Clock.Advance(wait + time.Minute) // so that no check falls on the very second of an alarm
		for more := true; more; {
			var err error
			more, err = s.Store.ExpireStep(t.Context())
			Must(t, err)
		}
		now := s.Clock.Now()
		for _, m := range w.certs {
			m.sweep(now)
		}
		w.checkStates(now)
		w.checkAlarms()
		w.checkPages(NewVisitor(t, s.URL).SignIn(ownerEmail), now)
		if t.Failed() {
			t.Fatalf("that was after step %d, with the waits %v", step+1, waits[:step+1])
		}
	}
}

func (w certFixture) send(step int) {
	now := w.s.Clock.Now()
	r := reportInputs{
		now:      now,
		chain:    w.root.Issue(time.Since(now), certLife, "shared.example").PEM,
		oldChain: w.root.Issue(time.Hour+10*day, certLife, "shared.example").PEM,
	}
	var senders errgroup.Group
	senders.SetLimit(16)
	for _, m := range w.certs {
		if step >= len(m.reports) {
			continue
		}
		kind, members := m.report(m.reports[step], r)
		if kind == "" {
			continue
		}
		if !strings.HasPrefix(kind, "domain.") {
			members += fmt.Sprintf(`,"cert_id":%q`, m.id)
		}
		senders.Go(func() error {
			answer, err := w.api.Try("POST", "/reports", fmt.Sprintf(`{"kind":%q,"domains":["%s.example"]%s}`, kind, m.id, members))
			if err == nil && answer.Status != 202 {
				return fmt.Errorf("%v: %s", m.reports, answer.Body)
			}
			return err
		})
	}
	Must(w.t, senders.Wait())
}

func (w certFixture) checkStates(now time.Time) {
	got := map[string]string{}
	for path := "/certificates?limit=250"; path != ""; {
		page := w.api.Get(path)
		for _, c := range page.JSON("data").Array() {
			got[c.Get("cert_id").String()] = c.Get("state").String() + " " + c.Get("last_failure").String()
		}
		path = ""
		if next := page.Text("next_cursor"); next != "" {
			path = "/certificates?limit=250&cursor=" + next
		}
	}
	for _, m := range w.certs {
		if want := m.state(now) + " " + m.failure; m.exists && got[m.id] != want {
			w.t.Errorf("%q: it is %q, want %q", m.reports, got[m.id], want)
			return
		}
	}
}

func (w certFixture) checkAlarms() {
	kinds := []string{"certificate.expiring", "certificate.renewal_overdue", "certificate.expired"}
	for _, kind := range kinds {
		var about []string
		Must(w.t, w.s.DB.Read.NewRaw("SELECT cert_id FROM events WHERE type = ?", kind).Scan(w.t.Context(), &about))
		got := map[string]int{}
		for _, id := range about {
			got[id]++
		}
		for _, m := range w.certs {
			if got[m.id] != m.alarms[kind] {
				w.t.Errorf("%q: %s was raised %d times, want %d", m.reports, kind, got[m.id], m.alarms[kind])
				return
			}
		}
	}
}

var (
	certificateLink = regexp.MustCompile(`href="/certificates/(c\d+)\?`)
	zeroDate        = regexp.MustCompile(`\d{5} days|\b1970\b|Jan 0001|unknown time`)
)

func certificatesIn(pages ...Page) (ids []string) {
	for _, page := range pages {
		for _, match := range certificateLink.FindAllStringSubmatch(page.Body, -1) {
			ids = append(ids, match[1])
		}
	}
	return ids
}

func (w certFixture) checkPages(owner Visitor, now time.Time) {
	pages := everyPage(owner, "/certificates?show=attention")
	listed := certificatesIn(pages...)
	byID := map[string]*certModel{}
	for _, m := range w.certs {
		byID[m.id] = m
		if want := m.exists && m.urgency(now) >= 0; want != slices.Contains(listed, m.id) {
			w.t.Errorf("%q is %s: it must need attention: %t", m.reports, m.badge(now), want)
			return
		}
		kind := fmt.Sprint(m.badge(now), m.expires.IsZero(), m.failure == "")
		if m.exists && !w.pagesSeen[kind] {
			w.pagesSeen[kind] = true
			w.checkOwnPage(owner, m, now)
		}
	}
	for i := 1; i < len(listed); i++ {
		a, b := byID[listed[i-1]], byID[listed[i]]
		laterFirst := !b.expires.IsZero() && (a.expires.IsZero() || a.expires.Sub(b.expires) > time.Minute)
		if a.urgency(now) > b.urgency(now) || a.urgency(now) == b.urgency(now) && laterFirst {
			w.t.Errorf("%q is listed before %q", a.reports, b.reports)
			return
		}
	}

	const shown = 5
	overview := owner.Open("/overview")
	overview.Want(200)
	if got, want := certificatesIn(overview), listed[:min(len(listed), shown)]; !slices.Equal(got, want) {
		w.t.Errorf("the overview has %v, want %v", got, want)
	}
	if more := len(listed) - shown; more > 0 {
		Contains(w.t, overview.Words(), fmt.Sprint(" ", more, " more certificate"), fmt.Sprint("See all ", len(listed)))
	} else {
		overview.Lacks("more certificate")
	}
	for _, page := range append(pages, overview) {
		if date := zeroDate.FindString(page.Words()); date != "" {
			w.t.Errorf("%s says %q", page.Path, date)
		}
	}
}

func (w certFixture) checkOwnPage(owner Visitor, m *certModel, now time.Time) {
	text := owner.Open("/certificates/" + m.id).Want(200).Words()
	Contains(w.t, text, "State "+m.badge(now)+" Names", m.failure)
	state := m.state(now)
	if state == "revoked" {
		Contains(w.t, text, m.reason)
	}
	valid := (state == "active" || state == "expiring") && !m.expires.IsZero()
	if strings.Contains(text, "Valid until") != valid || zeroDate.MatchString(text) {
		w.t.Errorf("%q is %s, and its page says: %s", m.reports, state, text)
	}
}

func TestRuleACertificateIsTrueAfterEveryOrderOfReports(t *testing.T) {
	Slow(t)
	t.Parallel()
	const length = 3
	orders := [][]string{nil}
	for range length {
		var longer [][]string
		for _, order := range orders {
			for _, report := range mainReports {
				longer = append(longer, append(slices.Clone(order), report))
			}
		}
		orders = longer
	}
	// After the reports, the waits pass each alarm, and then the time for which an expiry needs attention.
	runReports(t, orders, []time.Duration{0, 0, 0, 61 * day, 9 * day, 14 * day, 7 * day, 31 * day})
}

func TestRuleACertificateIsTrueOverALongLife(t *testing.T) {
	t.Parallel()
	seeded.Run(t, 2, func(t *testing.T, r *rand.Rand) {
		const certificates, length = 25, 12
		orders := make([][]string, certificates)
		var waits []time.Duration
		for range length {
			waits = append(waits, seeded.Pick(r, 0, 0, day, 12*day, 35*day, 70*day))
			for i := range orders {
				orders[i] = append(orders[i], seeded.Pick(r, allReports...))
			}
		}
		runReports(t, orders, waits)
	})
}
