package console_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/models"
)

var nextPageLink = regexp.MustCompile(`rel="next" href="([^"]+)"|href="([^"]+)">Search further back`)

// everyPage follows a list to its end.
func everyPage(v Visitor, path string) (pages []Page) {
	for {
		page := v.Open(path)
		page.Want(200)
		pages = append(pages, page)
		next := nextPageLink.FindStringSubmatch(page.Body)
		if next == nil {
			return pages
		}
		path = next[1] + next[2]
	}
}

// countedHistory is an installation with webhooks in every state.
type countedHistory struct {
	t        *testing.T
	s        *Server
	r        *rand.Rand
	webhooks []Webhook
}

// awaitIdle waits until nothing is in flight or due, so that no count changes while it is followed. A lane that
// leased a slow request keeps a job for the lease's end, which then has nothing to do.
func (h *countedHistory) awaitIdle() {
	Eventually(h.t, "what is due", func() bool {
		const busy = `SELECT (SELECT count(*) FROM deliveries WHERE state = 'pending' AND due_at <= ?0)
			+ (SELECT count(*) FROM webhooks WHERE lane_job <> 0 AND lane_at <= ?1)`
		return h.s.Count(busy, h.s.Store.Now().Add(2*time.Minute), h.s.Store.Now()) == 0
	})
}

func (h *countedHistory) fill(api API, receiver string) {
	var own []Webhook
	for _, path := range []string{"/flaky", "/bad", "/bad", seeded.Pick(h.r, "/ok", "/gone")} {
		own = append(own, api.Webhook(receiver+path, `"description":"Receiver"`,
			`"retry_schedule":`+seeded.Pick(h.r, "[]", "[0]", "[86400]"), `"disable_after":`+seeded.Pick(h.r, "0", "0", "3")))
	}
	events := []string{api.Publish("a", "{}")}
	for range 10 {
		h.awaitIdle()
		w, event := seeded.Pick(h.r, own...), seeded.Pick(h.r, events...)
		switch h.r.IntN(10) {
		case 0:
			api.Post(w.Path+"/test", "").Want(200)
		case 1:
			api.Do("PATCH", w.Path, fmt.Sprintf(`{"enabled":%t}`, h.r.IntN(3) == 0)).Want(200)
		case 2:
			api.Do("DELETE", "/events/"+event+"/data", "").Want(204)
		case 3:
			api.Post(api.Delivery(event)+"/resend", "") // which is rejected if it is erased or its webhook is off
		case 4:
			h.s.Clock.Advance(seeded.Pick(h.r, 67*time.Minute, 311*time.Minute, 31*time.Hour))
		case 5:
			api.PublishMany(seeded.Pick(h.r, 3, 55))
		case 6:
			api.Post("/operations", `{"action":"cancel","filter":{"event_id":"`+event+`"}}`).Want(202)
		default:
			events = append(events, api.Publish("a", "{}"))
		}
	}
	h.awaitIdle()
	if h.r.IntN(3) == 0 {
		api.Do("DELETE", own[3].Path, "").Want(204)
		own = own[:3]
	}
	for i := range h.r.IntN(9) {
		api.Post("/reports", fmt.Sprintf(`{"kind":"certificate.revoked","domains":["c%d.example"]}`, i)).Want(202)
	}
	h.awaitIdle()
	h.webhooks = append(h.webhooks, own...)
}

// hold marks some webhooks as down or stalled. A real outage would keep sending probes, which would change the counts.
// Changing the stamp column invalidates the cache.
func (h *countedHistory) hold() {
	for _, w := range h.webhooks {
		if change := seeded.Pick(h.r, "", "", "circuit_at = ?", "stalled_by = 'proxy', stalled_at = ?"); change != "" {
			_, err := h.s.DB.Write.NewRaw("UPDATE webhooks SET stamp = stamp / 2, "+change+" WHERE uid = ? AND enabled AND last_error <> ''", h.s.Store.Now(), w.ID).Exec(h.t.Context())
			Must(h.t, err)
		}
	}
}

var (
	anchor        = regexp.MustCompile(`(?s)<a ([^>]*)>(.*?)</a>`)
	anchorHref    = regexp.MustCompile(`href="([^"]+)"`)
	anchorLabel   = regexp.MustCompile(`aria-label="(?:[^"]*: )?([^"]*)"`)
	anyTag        = regexp.MustCompile(`<[^>]*>`)
	outOf         = regexp.MustCompile(` of \d+`)
	notACount     = regexp.MustCompile(`%|^mean |^\d+ (hours|days)$`)
	countedRow    = regexp.MustCompile(`(\d+) attempts? counted`)
	unlinkedCount = regexp.MustCompile(`\d+ (missed|waiting)|(has missed|Disabled \w+|Receivers down) \d+|\d+ deliver(y|ies) (failed or|is|are)`)
)

// linkedCounts returns the number in each link to a filtered list. Several numbers in one link are added up.
func linkedCounts(t *testing.T, page Page) map[string][]int {
	counts := map[string][]int{}
	for _, a := range anchor.FindAllStringSubmatch(page.Body, -1) {
		text := strings.TrimSpace(anyTag.ReplaceAllString(a[2], ""))
		if label := anchorLabel.FindStringSubmatch(a[1]); label != nil {
			text = label[1]
		}
		target, err := url.Parse(anchorHref.FindStringSubmatch(a[1])[1])
		Must(t, err)
		filters := target.Query()
		filters.Del("account")
		if len(filters) == 0 || notACount.MatchString(text) {
			continue
		}
		sum, found := 0, false
		for word := range strings.FieldsSeq(outOf.ReplaceAllString(strings.ReplaceAll(text, ",", ""), "")) {
			if n, err := strconv.Atoi(word); err == nil {
				sum, found = sum+n, true
			}
		}
		if found {
			counts[target.String()] = append(counts[target.String()], sum)
		}
	}
	return counts
}

// lengthOf counts a list's rows, or the attempts that its rows have if it is a list by attempts.
func lengthOf(v Visitor, list string) (length int) {
	for _, page := range everyPage(v, list) {
		if !strings.Contains(list, "attempts=") {
			length += strings.Count(page.Body, " data-row")
		}
		for _, row := range countedRow.FindAllStringSubmatch(page.Body, -1) {
			n, _ := strconv.Atoi(row[1]) // the pattern takes only digits
			length += n
		}
	}
	return length
}

// checkSince checks that "Since" is the time of a failed attempt, or of being disabled or stalled.
func (h *countedHistory) checkSince(failing Page) {
	row := regexp.MustCompile(`(?s)class="name" href="/service-webhooks/(\w+)".*?<time datetime="([^"]+)"`)
	for _, match := range row.FindAllStringSubmatch(failing.Body, -1) {
		since, err := time.Parse(time.RFC3339, match[2])
		Must(h.t, err)
		const query = `SELECT count(*) FROM webhooks w JOIN deliveries d ON d.webhook_id = w.id JOIN attempts a ON a.delivery_id = d.id
			WHERE w.uid = ?0 AND a.failure <> '' AND (a.started_at BETWEEN ?1 AND ?2 OR w.failing_since BETWEEN ?1 AND ?2)`
		if h.s.Count(query, match[1], models.TimeOf(since), models.TimeOf(since.Add(time.Second))) == 0 {
			h.t.Errorf("%s is failing since %s, and nothing failed then", match[1], since)
		}
	}
}

// The pages come from a crawl, so a count on a new page is followed too.
func TestRuleACountIsTheLengthOfItsList(t *testing.T) {
	t.Parallel()
	seeded.Run(t, 3, func(t *testing.T, r *rand.Rand) {
		var requests atomic.Int64
		receiver := NewReceiver(t).Answer(func(_ context.Context, w http.ResponseWriter, r Request) {
			if r.Path == "/gone" {
				w.WriteHeader(http.StatusGone)
			} else if r.Path == "/bad" || r.Path == "/flaky" && requests.Add(1)%3 == 1 {
				w.WriteHeader(http.StatusBadRequest)
			}
		})
		h := countedHistory{t: t, s: Start(t), r: r}
		paths := []string{"/failing", "/admin/queue"}
		for _, account := range []string{"acme", "other"} {
			h.fill(h.s.API.Account(account), receiver.URL)
			paths = append(paths, "/overview?account="+account, "/overview?range="+seeded.Pick(r, "7d", "30d")+"&account="+account)
		}
		h.hold()
		for _, w := range h.webhooks {
			paths = append(paths, "/service-webhooks/"+w.ID)
		}
		admin := h.s.User("admin@example.com", models.RoleAdmin)
		h.checkSince(admin.Open("/failing"))

		pages := admin.Crawl("/overview?account=acme")
		for _, path := range paths {
			pages = append(pages, admin.Open(path))
		}
		lengths := map[string]int{}
		for _, page := range pages {
			for list, counts := range linkedCounts(t, page) {
				if _, known := lengths[list]; !known {
					lengths[list] = lengthOf(admin, list)
				}
				if slices.ContainsFunc(counts, func(n int) bool { return n != lengths[list] }) {
					t.Errorf("%s counts %v, and %s has %d", page.Path, counts, list, lengths[list])
				}
			}
			page.Body = anchor.ReplaceAllString(page.Body, "link")
			if count := unlinkedCount.FindString(page.Words()); count != "" {
				t.Errorf("%s: %q is no link", page.Path, count)
			}
		}
		if len(lengths) < len(h.webhooks) {
			t.Errorf("only %d counts were found", len(lengths))
		}
	})
}
