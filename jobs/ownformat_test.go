package jobs_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// Each of these reads requests from standard input, and prints a 1 for one that the library accepts.
const (
	githubVerifier = `import { verify } from "@octokit/webhooks-methods";
import { readFileSync } from "node:fs";
for (const r of JSON.parse(readFileSync(0))) {
  process.stdout.write((await verify(r.Secret, r.Body, r.Signature)) ? "1" : "0");
}`
	stripeVerifier = `import Stripe from "stripe";
import { readFileSync } from "node:fs";
for (const r of JSON.parse(readFileSync(0))) {
  try {
    const event = Stripe.webhooks.constructEvent(r.Body, r.Signature, r.Secret);
    process.stdout.write(event.type && event.data.object ? "1" : "?");
  } catch (error) {
    process.stdout.write(error.type === "StripeSignatureVerificationError" ? "0" : error.message);
  }
}`
)

func TestOfficialLibrariesVerifyTheExampleFormats(t *testing.T) {
	Slow(t)
	t.Parallel()
	for _, c := range []struct{ name, verifier, header, want string }{
		// An event, a ping after a rotation, that ping with the old secret, a stale ping, and three that were tampered with.
		{"GitHub", githubVerifier, "X-Hub-Signature-256", "1101000"},
		{"Stripe", stripeVerifier, "Stripe-Signature", "1110000"},
	} {
		t.Run(c.name, func(t *testing.T) {
			verifier := Node(t, c.verifier)
			s, api, receiver := setUp(t)
			webhook := api.Webhook(receiver.URL, s.Format(c.name, ExampleFormat(t, c.name)))
			api.Publish("invoice.paid", `{"total":1.10,"name":"Zoë 🎉 <&>"}`)
			receiver.Await(1)
			rotated := api.Post(webhook.Path+"/rotate_secret", "").Text("secret")
			api.Post(webhook.Path+"/test", "").Has("ok", "true")
			s.Clock.Advance(-6 * time.Minute)
			api.Post(webhook.Path+"/test", "").Has("ok", "true")

			type request struct{ Secret, Body, Signature string }
			of := func(secret string, r Request) request { return request{secret, string(r.Body), r.Header.Get(c.header)} }
			got := receiver.Requests()
			event := of(webhook.Secret, got[0])
			input, err := json.Marshal([]request{
				event, of(rotated, got[1]), of(webhook.Secret, got[1]), of(rotated, got[2]),
				{event.Secret, strings.Replace(event.Body, "1.10", "9.10", 1), event.Signature},
				{event.Secret, event.Body, got[1].Header.Get(c.header)},
				{rotated, event.Body, event.Signature},
			})
			Must(t, err)
			verifier.Stdin = strings.NewReader(string(input))
			if verdicts := verifier.Run(t).Want(t, 0).Output; verdicts != c.want {
				t.Errorf("the verdicts are %s, want %s", verdicts, c.want)
			}
		})
	}
}

func TestOwnFormatOnTheWire(t *testing.T) {
	s, api, receiver := setUp(t)
	const definition = `{"body":{"kind":"{{type}}","for":"{{account}}","is":"{{data}}"},"retry_schedule":[60,600],
		"headers":{"Acme-Name":"{{data.name}}","Acme-Delivery":"{{delivery_id}}","user-agent":"Acme/2"}}`
	webhook := api.Webhook(receiver.Answer(Status(500)).URL, s.Format("acme", definition))
	api.Get(webhook.Path).Has("signed", "false")
	path := api.Delivery(api.Publish("a.b", `{"name":"x\r\nX-Admin: 1"}`))
	delivery := api.Await(path, "attempts.#", "1")
	got := receiver.Await(1)[0]
	Has(t, string(got.Body), "@this", `{"kind":"a.b","for":"acme","is":{"name":"x\r\nX-Admin: 1"}}`)
	for name, want := range map[string]string{"Acme-Name": "x%0D%0AX-Admin: 1", "X-Admin": "", "Acme-Delivery": delivery.Text("id"), "User-Agent": "Acme/2"} {
		if strings.Join(got.Header.Values(name), "|") != want {
			t.Errorf("%s is %q, want %q", name, got.Header.Values(name), want)
		}
	}
	if wait := retryDelay(delivery); wait != time.Minute {
		t.Errorf("the first wait is %s", wait)
	}

	// A retry follows an edit, and the history keeps what was sent.
	s.Format("acme", `{"body":["{{type}}"],"confirm":true,"retry_schedule":[60]}`)
	skipToRetry(t, s, delivery)
	api.Await(path, "state", "failed").Has("attempts.0.request.body", string(got.Body), "attempts.1.request.body", `["a.b"]`)
}
