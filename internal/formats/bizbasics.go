package formats

import (
	"cmp"
	"time"

	"github.com/tidwall/gjson"
)

// Bizbasics follows the webhooks of the bizbasics platform.
var Bizbasics = &Format{
	Name:            "bizbasics",
	Title:           "bizbasics",
	Rule:            "Any status below 300 is success; failures are retried after 5, 10 and 15 seconds.",
	PingType:        "webhook.test",
	SignatureHeader: "X-Bizbasics-Signature",
	Headers:         []string{"X-Bizbasics-Event", "X-Bizbasics-Delivery"},
	Delays:          []time.Duration{5 * time.Second, 10 * time.Second, 15 * time.Second},
	succeeded:       func(status int) bool { return status > 0 && status < 300 },
	render:          renderBizbasics,
	verify:          verifyBodySignature("X-Bizbasics-Signature"),
	translate:       translateStandard,
	// The vendor publishes no payloads; these examples are Sealpost's own.
	Types: []EventType{
		bizbasicsType("org.created", "An organisation was created.", `{"org_id":"org_481","name":"Example Ltd"}`),
		bizbasicsType("org.deactivated", "An organisation was deactivated.", `{"org_id":"org_481"}`),
		bizbasicsType("org.deleted", "An organisation was deleted.", `{"org_id":"org_481"}`),
		bizbasicsType("org.sandbox.reset", "A sandbox tenant was wiped.", `{"org_id":"org_481","sandbox":true}`),
		bizbasicsType("member.added", "Someone joined an organisation.", `{"org_id":"org_481","user_id":"usr_77","role":"member"}`),
		bizbasicsType("member.removed", "Someone left an organisation.", `{"org_id":"org_481","user_id":"usr_77"}`),
		bizbasicsType("member.role_changed", "A member's role changed.", `{"org_id":"org_481","user_id":"usr_77","role":"admin","previous_role":"member"}`),
		bizbasicsType("subscription.created", "A subscription began.", `{"org_id":"org_481","subscription_id":"sub_19","plan":"team"}`),
		bizbasicsType("subscription.cancelled", "A subscription was cancelled.", `{"org_id":"org_481","subscription_id":"sub_19"}`),
		bizbasicsType("entitlement.granted", "An organisation gained a feature.", `{"org_id":"org_481","entitlement":"custom_domains"}`),
		bizbasicsType("entitlement.revoked", "An organisation lost a feature.", `{"org_id":"org_481","entitlement":"custom_domains"}`),
	},
}

func bizbasicsType(name, description, data string) EventType {
	return EventType{Description: description, Example: Event{Type: name, Data: []byte(data)}}
}

func renderBizbasics(m Message, secrets []string) Request {
	o := newObject(len(m.Data))
	if m.Ping {
		message := cmp.Or(gjson.GetBytes(m.Data, "message").Str, PingMessage)
		o = o.raw("test", []byte("true")).text("endpoint_id", m.WebhookID).text("product_id", m.AccountKey).
			text("triggered_at", m.OccurredAt.UTC().Format("2006-01-02T15:04:05-07:00")).text("message", message)
	} else {
		o = o.text("event_type", m.Type).raw("payload", m.Data)
	}
	body := o.close()
	return Request{Body: body, Headers: []Header{
		{"X-Bizbasics-Event", m.Type},
		{"X-Bizbasics-Delivery", m.AttemptUUID},
		{"X-Bizbasics-Signature", hexSignature(secrets[0], body)},
	}}
}
