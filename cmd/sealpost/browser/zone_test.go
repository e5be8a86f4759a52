package browser

import (
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestSupportWorksInTheCustomersTime(t *testing.T) {
	t.Parallel()
	b, p := newTab(t), startDemo(t)
	api := p.API.Account("globex")
	api.Do("PUT", "", `{"time_zone":"Asia/Tokyo"}`).Want(200)
	api.Publish("order.paid", `{"order":"GX-7"}`)
	tokyo, err := time.LoadLocation("Asia/Tokyo")
	Must(t, err)
	clock := time.Now().In(tokyo).Format("15:04")
	b.setTimeZone("America/New_York")
	b.enterDemo(p, "support")

	// The switch keeps a filter that was chosen since the page was loaded.
	b.open(p.URL + "/events?account=globex")
	b.waitForText("Times are yours: America/New York")
	b.choose("range", "Yesterday")
	b.waitFor(`location.search.includes("zone=America%2FNew_York")`)
	b.click("Use the customer's time")
	b.waitForText("Times are those of globex Ltd: Asia/Tokyo")
	b.waitFor(`location.search.includes("range=yesterday&zone=Asia%2FTokyo")`)

	// The search follows the account that it is narrowed to.
	b.open(p.URL + "/search")
	b.choose("in", "globex Ltd")
	b.waitFor(`document.querySelector(".filters [name=zone]").value == "Asia/Tokyo"`)
	b.fill("q", "GX-7 did not arrive at "+clock+kb.Enter)
	b.waitForText("order: GX-7")
	b.waitFor(`document.getElementById("since").checkVisibility() && document.getElementById("since").value != ""`)
	b.waitForText("JST")
	b.click("Use my time")
	b.waitForText("Times are yours: America/New York")
}
