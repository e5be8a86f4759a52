// Package browser tests the console in Chromium, against the real binary.
package browser

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// tab is a browser of its own. Any error in its console, a CSP violation included, fails the test.
type tab struct {
	t   *testing.T
	ctx context.Context
	// refusedFrames counts the pages that the browser would not show in a frame. They are no error.
	blockedFrames *atomic.Int64
	// questions counts the dialogs that have opened, such as the one before a form is left. Each is accepted.
	dialogs *atomic.Int64
}

// browserSlots limits how many browsers run at once. Each can keep a core busy, so more would only cause timeouts.
var browserSlots = make(chan struct{}, runtime.GOMAXPROCS(0)+1)

// newTab waits for a free slot, so call it before starting a server.
func newTab(t *testing.T, more ...chromedp.ExecAllocatorOption) tab {
	t.Helper()
	Slow(t)
	browserSlots <- struct{}{}
	t.Cleanup(func() { <-browserSlots })
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(Tool(t, "chromium", "chromium-browser", "google-chrome")),
		chromedp.DisableGPU, chromedp.WindowSize(1280, 800), chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"))
	options = append(options, more...)
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox) // Chromium does not start as root otherwise
	}
	ctx, stop := context.WithTimeout(context.Background(), 15*time.Minute)
	ctx, closeBrowser := chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(func() {
		closeBrowser()
		stop()
	})
	return attach(t, ctx)
}

// attach opens a tab, or with a target's id takes over a frame.
func attach(t *testing.T, ctx context.Context, options ...chromedp.ContextOption) tab {
	ctx, closeTab := chromedp.NewContext(ctx, options...)
	blockedFrames := new(atomic.Int64)
	messages, drained := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(drained)
		for m, err := range messages {
			if err != nil {
				return
			}
			if strings.Contains(m.Text, "net::ERR_CONNECTION") || strings.Contains(m.Text, "net::ERR_EMPTY_RESPONSE") || strings.Contains(m.Text, "Failed to fetch") {
				continue // a test has stopped the server
			}
			if strings.Contains(m.Text, "frame-ancestors") && strings.Contains(m.Text, "violates") {
				blockedFrames.Add(1)
				continue
			}
			// Chromium logs the status of a page that rightly rejects a form or names a missing object.
			if rejection := m.Source == "network" && strings.Contains(m.Text, "status of 4") && !strings.Contains(m.URL, "/static/"); !rejection &&
				(m.Type == "error" || m.Type == chromedp.ConsoleException) {
				t.Errorf("the browser's console says: %s (%s)", m.Text, m.URL)
			}
		}
	}()
	t.Cleanup(func() {
		closeTab()
		<-drained
	})
	return tab{t, ctx, blockedFrames, acceptDialogs(ctx)}
}

func acceptDialogs(ctx context.Context) *atomic.Int64 {
	opened, dialogs := new(atomic.Int64), chromedp.Events(ctx, page.JavascriptDialogOpening)
	go func() {
		for _, err := range dialogs {
			if err != nil {
				return
			}
			opened.Add(1)
			_, _ = chromedp.Call(ctx, page.HandleJavaScriptDialog, page.HandleJavaScriptDialogParams{Accept: true}) // the tab may have closed
		}
	}()
	return opened
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	Must(b.t, chromedp.Do(b.ctx, steps...))
}

func (b tab) open(url string) {
	b.t.Helper()
	b.do(chromedp.Navigate(url))
}

// eval returns the value of an expression, or of its promise, as text.
func (b tab) eval(expression string) string {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("Promise.resolve("+expression+").then(String)", chromedp.EvalAwaitPromise))
	Must(b.t, err)
	return value
}

// waitFor waits for an expression to be true on a page that has finished loading.
func (b tab) waitFor(expression string) {
	b.t.Helper()
	var ok bool
	defer func() {
		if !ok {
			page, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string](`location.href + " " + document.querySelector("main").innerText.replace(/\s+/g, " ")`))
			b.t.Logf("the page: %.1500s", page)
		}
	}()
	Eventually(b.t, expression, func() bool {
		ok, _ = chromedp.Run(b.ctx, chromedp.Evaluate[bool]("document.readyState == 'complete' && Boolean("+expression+")")) // fails during a navigation
		return ok
	})
}

func (b tab) waitForText(text string) {
	b.t.Helper()
	b.waitFor(fmt.Sprintf("document.body.innerText.includes(%q)", text))
}

// control finds the first visible link, button, summary or label that starts with the text.
func control(text string) string {
	return fmt.Sprintf(`[...document.querySelectorAll("a, button, summary, label")].find((e) => e.checkVisibility() && e.innerText?.trim().startsWith(%q))`, text)
}

// click uses the mouse, so it fails on a control that something else covers.
func (b tab) click(text string) {
	b.t.Helper()
	b.clickOn(control(text))
}

func (b tab) clickOn(element string) {
	b.t.Helper()
	b.waitFor(element)
	var x, y float64
	_, err := fmt.Sscan(b.eval(`((e) => { e.scrollIntoView({block: "center"}); const r = e.getClientRects()[0]; return r.x + 8 + " " + (r.y + r.height / 2) })(`+element+")"), &x, &y)
	Must(b.t, err)
	b.do(chromedp.MouseClickXY(x, y))
}

// choose picks an option of a select by its text.
func (b tab) choose(id, text string) {
	b.t.Helper()
	b.waitFor(fmt.Sprintf("document.getElementById(%q)", id))
	b.eval(fmt.Sprintf(`((s) => { s.value = [...s.options].find((o) => o.text == %q).value; s.dispatchEvent(new Event("change", {bubbles: true})) })(document.getElementById(%q))`, text, id))
}

func (b tab) setTimeZone(zone string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: zone})
	Must(b.t, err)
}

func (b tab) saveDownloadsIn(folder string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: browser.SetDownloadBehaviorBehaviorAllow, DownloadPath: folder})
	Must(b.t, err)
}

func (b tab) fill(id, text string) {
	b.t.Helper()
	b.waitFor(fmt.Sprintf("document.getElementById(%q)?.checkVisibility()", id))
	b.eval(fmt.Sprintf("((e) => { e.value = ''; e.focus() })(document.getElementById(%q))", id))
	b.do(chromedp.KeyEvent(text))
}

// press reaches a control with the Tab key alone, and presses Enter on it.
func (b tab) press(text string) {
	b.t.Helper()
	b.waitFor(control(text))
	for range 120 {
		if b.eval("document.activeElement === "+control(text)) == "true" {
			b.do(chromedp.KeyEvent(kb.Enter))
			return
		}
		b.do(chromedp.KeyEvent(kb.Tab))
	}
	b.t.Fatalf("the keyboard does not reach %q", text)
}

func (b tab) setViewport(width int64, scheme string) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(width, 800))
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
	Must(b.t, err)
}

func startDemo(t *testing.T) *Process {
	t.Helper()
	p := Command{Args: []string{"demo", "--listen", "127.0.0.1:0"}, Env: []string{"TMPDIR=" + t.TempDir()}}.Start(t).Listening()
	p.API = p.API.As(p.Await(`API key: (\S+)`))
	return p
}

func (b tab) enterDemo(p *Process, role string) {
	b.t.Helper()
	b.open(p.Await(role + `@example.com +(http\S+)`))
	b.click("Continue")
	b.waitForText("Signed in as " + role)
}
