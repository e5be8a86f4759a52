package jobs_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/netutil"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/models"
)

func withProxy(proxy string) func(*server.Config) {
	return func(c *server.Config) { c.Proxy = proxy }
}

const proxyFailures = `sealpost_own_failures_total{cause="proxy"} `

func TestProxyKeepsTheGuard(t *testing.T) {
	t.Parallel()
	root, proxy := certtest.Root(), NewProxy(t)
	plain, secure, forbidden := NewReceiver(t), tlsReceiver(t, root.Valid("localhost").Server()), NewReceiver(t)
	proxy.AnswerFor(forbidden.Listener.Addr().String(), func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusForbidden) })

	guarded := Start(t, withProxy(proxy.URL), func(c *server.Config) { c.AllowNetwork = nil }).API.Account("acme")
	guarded.Post(guarded.Webhook(plain.URL).Path+"/test", "").Has("error_class", "blocked")
	if proxy.Connects() != 0 {
		t.Error("the proxy was asked for a blocked address")
	}

	api := Start(t, withProxy(proxy.URL)).API.Account("acme")
	api.Post(api.Webhook(plain.URL).Path+"/test", "").Has("ok", "true")
	byName := strings.Replace(secure.URL, "127.0.0.1", "localhost", 1)
	api.Post(api.Webhook(byName, fmt.Sprintf(`"ca_cert":%q`, root.PEM)).Path+"/test", "").Has("ok", "true")
	api.Post(api.Webhook(forbidden.URL).Path+"/test", "").Want(200, "proxy error", "403").Lacks("pass")
	if proxy.Connects() != 3 || len(forbidden.Requests()) != 0 {
		t.Errorf("%d requests went through the proxy, and %d around it", proxy.Connects(), len(forbidden.Requests()))
	}
}

func TestProxyOutageUsesNoAttemptAndIsShown(t *testing.T) {
	Slow(t)
	t.Parallel()
	unavailable := func(t *testing.T) string { // a load balancer with nothing behind it
		balancer := NewUnstartedReceiver(t).Answer(Status(http.StatusServiceUnavailable))
		balancer.Config.DisableGeneralOptionsHandler = true
		balancer.Start()
		return balancer.Listener.Addr().String()
	}
	for name, begin := range map[string]func(*testing.T, *Relay){
		"dropped":     func(_ *testing.T, r *Relay) { r.Drop() },
		"frozen":      func(_ *testing.T, r *Relay) { r.Freeze() },
		"unavailable": func(t *testing.T, r *Relay) { r.Retarget(unavailable(t)) },
	} {
		t.Run(name, func(t *testing.T) {
			proxy := NewProxy(t)
			relay, url := RelayURL(t, proxy.URL)
			s, api, receiver := setUp(t, withProxy(url))
			admin := s.User("admin@example.com", models.RoleAdmin, "acme")
			webhook := api.Webhook(receiver.URL, noRetries, `"timeout_seconds":2`)
			line := NewReceiver(t)
			ordered := api.Webhook(line.URL, noRetries, `"timeout_seconds":2`, `"ordered":true`)

			begin(t, relay)
			const events = 30
			var last string
			for n := range events {
				last = api.Publish("test.event", fmt.Sprintf(`{"n":%d}`, n))
			}
			Eventually(t, "both webhooks to stall", func() bool { return strings.Contains(s.API.Get("/metrics").Body, "sealpost_webhooks_stalled 2") })
			s.API.Get("/metrics").Lacks(proxyFailures + "0\n")
			Contains(t, s.Log.String(), "level=ERROR", "cause=proxy", "--proxy")
			admin.Open("/admin/queue").Want(200, "Sealpost cannot use its proxy", "Deliveries to 2 webhooks", "own failures on this node")
			admin.Open("/service-webhooks/"+webhook.ID).Want(200, "not the receiver's fault").Lacks(relay.Addr)
			api.Get(api.Delivery(last)).Has("state", "pending", "waiting_for", "own_trouble")
			ping := api.Post(webhook.Path+"/test", "").Has("ok", "false").Want(200, "Sealpost cannot use its proxy").Lacks(relay.Addr)
			admin.Open("/deliveries/"+ping.Text("delivery_id")).Want(200, "failed on our side")

			for _, w := range []Webhook{webhook, ordered} { // from here on, no request may time out
				api.Do("PATCH", w.Path, `{"timeout_seconds":10}`).Want(200)
			}
			relay.Retarget(proxy.Addr)
			relay.Heal()
			api.Drain()
			api.Get("/deliveries?state=succeeded&limit=250").Has("data.#(attempt_count==1)#|#", strconv.Itoa(2*events))
			api.Get(webhook.Path).Has("enabled", "true", "last_error", "")
			s.API.Get("/metrics").Want(200, "sealpost_webhooks_stalled 0")
			wantInOrder(t, line.Exactly(events))
			Lacks(t, s.Log.String(), "user:pass")
		})
	}
}

func TestMissingProxyOrWrongPasswordUsesNoAttempt(t *testing.T) {
	t.Parallel()
	for name, proxy := range map[string]string{
		"nothing listens": fmt.Sprint("http://127.0.0.1:", DeadPort(t)),
		"wrong password":  strings.Replace(NewProxy(t).URL, "pass", "wrong", 1),
	} {
		t.Run(name, func(t *testing.T) {
			s, api, receiver := setUp(t, withProxy(proxy))
			api.Webhook(receiver.URL, noRetries)
			path := api.Delivery(api.Publish("test.event", "{}"))
			api.Await(path, "waiting_for", "own_trouble").Has("attempts.#", "0")
			s.Restart(func() { s.Config.Proxy = NewProxy(t).URL })
			api.Await(path, "state", "succeeded").Has("attempts.#", "1")
		})
	}
}

// The proxy is back by the time that the request times out, but has lost it.
func TestRequestLostInAProxyOutageUsesNoAttempt(t *testing.T) {
	Slow(t)
	relay, url := RelayURL(t, NewProxy(t).URL)
	_, api, receiver := setUp(t, withProxy(url))
	api.Webhook(receiver.URL, noRetries, `"timeout_seconds":8`)
	relay.Freeze()
	path := api.Delivery(api.Publish("test.event", "{}"))
	Eventually(t, "the proxy to be checked", func() bool { return relay.Accepted() >= 2 })
	time.Sleep(4 * time.Second) // longer than a check waits
	relay.Forget()
	relay.Heal()
	api.Drain()
	api.Get(path).Has("state", "succeeded", "attempts.#", "1")
}

func TestProxyThatReturnsJustBeforeItsCheckUsesNoAttempt(t *testing.T) {
	proxy := NewProxy(t)
	relay, url := RelayURL(t, proxy.URL)
	abort := func(context.Context, http.ResponseWriter, Request) { panic(http.ErrAbortHandler) }
	isConnect := func(r Request) bool { return r.Target != "*" }
	broken := NewUnstartedReceiver(t).Answer(abort)
	broken.Config.DisableGeneralOptionsHandler = true
	broken.Start()
	relay.Retarget(broken.Listener.Addr().String())
	_, api, receiver := setUp(t, withProxy(url))
	api.Webhook(receiver.URL, noRetries)
	path := api.Delivery(api.Publish("test.event", "{}"))
	api.Await(path, "waiting_for", "own_trouble")
	broken.Answer(func(ctx context.Context, w http.ResponseWriter, r Request) {
		if isConnect(r) {
			relay.Retarget(proxy.Addr)
		}
		abort(ctx, w, r)
	})
	api.Drain()
	api.Get(path).Has("state", "succeeded", "attempts.#", "1")

	// The outage excuses no later request.
	relay.Retarget(broken.Answer(answerIf(isConnect, abort, Status(200))).Listener.Addr().String())
	relay.Reset()
	api.Await(api.Delivery(api.Publish("test.event", "{}")), "state", "failed")
}

func TestStalledWebhookTriesOneRequestAtATime(t *testing.T) {
	relay, url := RelayURL(t, NewProxy(t).URL)
	s, api, receiver := setUp(t, withProxy(url))
	api.Webhook(receiver.URL, noRetries)
	relay.Drop()
	api.Await(api.Delivery(api.Publish("test.event", "{}")), "waiting_for", "own_trouble")
	s.Clock.Advance(time.Hour) // by now the tries are as far apart as they get
	Settle()
	before := relay.Accepted()
	api.PublishMany(100)
	Settle()
	if connections := relay.Accepted() - before; connections > 2 { // a try and its check
		t.Errorf("a stalled webhook made %d connections", connections)
	}
	relay.Heal()
	s.Clock.Advance(30 * time.Second)
	receiver.Exactly(101)
}

// Behind a working proxy, every failure that a webhook's owner can cause uses an attempt, so it is not retried forever.
func TestReceiverFailureBehindAProxyUsesAnAttempt(t *testing.T) {
	proxy := NewProxy(t)
	s, api, _ := setUp(t, withProxy(proxy.URL))
	atProxy := func(answer http.HandlerFunc) string {
		receiver := NewReceiver(t)
		proxy.AnswerFor(receiver.Listener.Addr().String(), answer)
		return receiver.URL
	}
	status := func(code int) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(code) }
	}
	for _, url := range []string{
		atProxy(status(http.StatusBadGateway)),
		atProxy(status(http.StatusGatewayTimeout)),
		atProxy(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }), // an address that drops packets
		atProxy(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }),
		fmt.Sprint("http://127.0.0.1:", DeadPort(t)), // the proxy's 503
		"http://receiver.invalid",
		NewReceiver(t).Answer(Hang(nil)).URL,
		NewReceiver(t).Answer(rawResponse("")).URL,
		NewReceiver(t).Answer(Status(http.StatusProxyAuthRequired)).URL,
		NewReceiver(t).Answer(rawResponse("too many open files\r\n\r\n")).URL,
	} {
		api.Webhook(url, noRetries, `"timeout_seconds":2`)
	}
	api.Publish("test.event", "{}")
	api.Drain()
	api.Get("/webhooks").Has("data.#(enabled==false)#|#", "10")
	s.API.Get("/metrics").Want(200, proxyFailures+"0\n", `sealpost_own_failures_total{cause="file_descriptors"} 0`)
}

func TestProxyThatKnowsOnlyConnectIsNotTakenForDown(t *testing.T) {
	proxy := NewProxy(t)
	picky := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodConnect {
			panic(http.ErrAbortHandler)
		}
		proxy.ServeHTTP(w, r)
	}))
	picky.Config.DisableGeneralOptionsHandler = true
	picky.Start()
	t.Cleanup(picky.Close)
	_, api, receiver := setUp(t, withProxy("http://user:pass@"+picky.Listener.Addr().String()))
	api.Webhook(receiver.Answer(Hang(nil)).URL, noRetries, `"timeout_seconds":2`)
	api.Await(api.Delivery(api.Publish("test.event", "{}")), "state", "failed").Has("error_class", "timeout")
}

func TestReceiverThatFillsTheProxyUsesAttempts(t *testing.T) {
	Slow(t)
	small := httptest.NewUnstartedServer(NewProxy(t))
	small.Listener = netutil.LimitListener(small.Listener, 1)
	small.Start()
	t.Cleanup(small.Close)
	_, api, receiver := setUp(t, withProxy("http://user:pass@"+small.Listener.Addr().String()))
	api.Webhook(receiver.Answer(Hang(nil)).URL, noRetries, `"timeout_seconds":6`)
	api.Await(api.Delivery(api.Publish("test.event", "{}")), "state", "failed").Has("error_class", "timeout")
}
