package browser

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// Each ticket starts on the page that support sees first, and each line under it is one step.
func TestTickets(t *testing.T) {
	t.Parallel()
	b, p := newTab(t), startDemo(t)
	b.setTimeZone("America/New_York")
	b.enterDemo(p, "support")
	rows := func() []string {
		return strings.Split(b.eval(`[...document.querySelectorAll("main tbody tr")].map((r) => r.innerText.replace(/\s+/g, " ")).join("\n")`), "\n")
	}

	// "Where is order 4711?"
	b.fill("q", "Where is order 4711?"+kb.Enter)
	b.clickOn(row("order_id: 4711"))
	b.waitForText("What happened at each webhook")
	Contains(t, strings.Join(rows(), "\n"), "Delivered Production backend", "Skipped Old billing server")

	// "We got nothing for example.com yesterday."
	b.open(p.URL)
	b.fill("q", "We got nothing for example.com yesterday."+kb.Enter)
	b.waitFor(`document.getElementById("range").value == "yesterday"`)
	newYork, err := time.LoadLocation("America/New_York")
	Must(t, err)
	yesterday := time.Now().In(newYork).AddDate(0, 0, -1).Format("2 Jan")
	for _, text := range rows() {
		Matching(t, text, `\w+\.example\.com Example Shop 1 skipped \d delivered `+yesterday)
	}
	b.clickOn(row("example.com"))
	b.waitForText("The webhook was disabled: too many failed deliveries")

	// "Who is failing?"
	b.open(p.URL)
	b.click("Failing webhooks")
	b.waitForText("3 webhooks in 2 accounts")
	failing := rows()
	Matching(t, failing[0], `Disabled Old billing server Example Shop HTTP 404 Not Found \d days ago .* \d+ missed`)
	for _, text := range failing[1:] {
		Matching(t, text, `Unstable .* HTTP 503 Service Unavailable .* ago .* \d+ of \d+`)
	}
}

// row finds the last cell of the first row with a text. That cell has no link.
func row(text string) string {
	return fmt.Sprintf(`[...document.querySelectorAll("main tbody tr")].find((r) => r.innerText.includes(%q))?.lastElementChild`, text)
}
