package formats

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"time"
)

func wireText(r Request) string {
	var text strings.Builder
	for _, h := range r.Headers[1:] { // after Content-Type
		text.WriteString(h.Name + ": " + h.Value + "\n")
	}
	return text.String() + string(r.Body)
}

// The signatures here were computed apart from this package, with Python's hmac.
func TestExactRequests(t *testing.T) {
	m := message(`{"cert_id":"5","url":"a.example/é","domain_name":"a.example"}`)
	m.EntityID = "77"
	for format, want := range map[*Format]string{
		Standard: `User-Agent: Sealpost/1
webhook-id: evt_1
webhook-timestamp: 1772615762
webhook-signature: v1,deMqxxIay0/MOh/z5wT7Ibd+d1bv4QXh99H66FQDA+Y=
{"type":"some.type","timestamp":"2026-03-04T09:15:02.120455Z","data":{"cert_id":"5","url":"a.example/é","domain_name":"a.example"}}`,
		BBServer: `User-Agent: bbserver-service-webhook/1
X-BB-Event: some.type
X-BB-Webhook-Id: 7
X-BB-Delivery-Id: 99
X-BB-Cert-Id: 5
X-BB-Issue-History-Id: 0
X-BB-Timestamp: 1772615762120
X-BB-Signature: sha256=f1b2ece7d668c12b538cb111605fe8671e4983af42a79cf82e848c6d01fdf0ac
{"event":"some.type","cert_id":5,"issue_history_id":0,"user_id":42,"ts_ms":1772615702120,"domain_name":"a.example","url":"a.example/é"}`,
		BrandSSL: `User-Agent: Sealpost/1
x-brandssl-signature: whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw
{"event":"some.type","data":{"cert_id":"5","url":"a.example/é","domain_name":"a.example"}}`,
		Bizbasics: `User-Agent: Sealpost/1
X-Bizbasics-Event: some.type
X-Bizbasics-Delivery: fresh
X-Bizbasics-Signature: sha256=a1683d47b0ce8b52bfa132cb8a8aebbe4a874645487e5ca0ac5b3ee19d9358e9
{"event_type":"some.type","payload":{"cert_id":"5","url":"a.example/é","domain_name":"a.example"}}`,
		Openprovider: `User-Agent: Tribuo/1.0
Version: 1.0.0
Delivery: same
Event: some.type
Signature: sha256=1a6004e7aedaac7e27082182a95de257c37e74a32fb3c8218e37dcd81baf9421
Entity-Id: 77
{"metadata":{"version":"1.0.0","delivery":"same","event":"some.type","signature":"sha256=1a6004e7aedaac7e27082182a95de257c37e74a32fb3c8218e37dcd81baf9421","entityId":77},"data":{"cert_id":"5","url":"a.example\/\u00e9","domain_name":"a.example"}}`,
		VanityCert: `User-Agent: Sealpost/1
X-VanityCert-Event: some.type
X-VanityCert-Signature: sha256=db8ec5ba783fb6f606012eccdc13421a5e2a394d02cce3c682be367e287917dc
{"event":"some.type","timestamp":"2026-03-04T09:15:02Z","data":{"cert_id":"5","url":"a.example/é","domain_name":"a.example"}}`,
	} {
		if got := wireText(format.Render(m, []string{testSecret})); got != want {
			t.Errorf("%s:\n%s\nwant:\n%s", format.Name, got, want)
		}
	}
}

func TestStandardWebhooksVector(t *testing.T) {
	got := standardSignature(testSecret, "msg_p5jXN8AQM9LWM0D4loKWxJek", "1614265330", []byte(`{"test": 2432232314}`))
	if got != "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=" {
		t.Errorf("got %s", got)
	}
}

func TestBizbasicsPingHasNoEnvelope(t *testing.T) {
	m := message("{}")
	m.Ping = true
	const want = `{"test":true,"endpoint_id":"wh_1","product_id":"acme","triggered_at":"2026-03-04T09:15:02+00:00","message":"This is a test ping from Sealpost."}`
	if got := Bizbasics.Render(m, []string{"s"}).Body; string(got) != want {
		t.Errorf("got %s", got)
	}
}

func TestPHPStrings(t *testing.T) {
	for data, want := range map[string]string{
		`{"a/b":"<&>'é🎉"}`:            `{"a\/b":"<&>'\u00e9\ud83c\udf89"}`,
		`["\u0041\u00E9\/\u002f"]`:    `["A\u00e9\/\/"]`,
		`["\"\\\n\u000a\u0001",1.10]`: `["\"\\\n\n\u0001",1.10]`,
		`["\uD83C\uDF89","\ud83c!"]`:  `["\ud83c\udf89","\ud83c!"]`,
	} {
		if got := rewriteStrings([]byte(data), true); string(got) != want {
			t.Errorf("%s: got %s, want %s", data, got, want)
		}
	}
}

func FuzzRewriteStrings(f *testing.F) {
	f.Add([]byte(`"a\/é\ud83c\udf89\ud83c\\\""`))
	f.Fuzz(func(t *testing.T, src []byte) {
		var before, after string
		if json.Unmarshal(src, &before) != nil {
			return
		}
		for _, php := range []bool{false, true} {
			if err := json.Unmarshal(rewriteStrings(src, php), &after); err != nil || after != before {
				t.Errorf("%q became %q: %v", before, after, err)
			}
		}
	})
}

func TestOrderCodes(t *testing.T) {
	for _, c := range []struct {
		code    string
		live    bool
		renewal *bool
		want    string
	}{
		{"PAI", false, nil, "open open none"}, {"REQ", false, nil, "open requested request"}, {"REQ", true, nil, "open requested renew"},
		{"REQ", true, new(false), "open requested reissue"}, {"ACT", true, nil, "open active none"}, {"REJ", false, nil, "open requested deletecancel"},
		{"REJ", true, nil, "open active deletecancel"}, {"FAI", true, nil, "closed rejected none"}, {"EXP", true, nil, "closed expired none"},
	} {
		order, certificate, operation := openproviderStates(c.code, Fact{Live: c.live, Details: Details{Renewal: c.renewal}})
		if got := order + " " + certificate + " " + operation; got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestMismatchIsExplained(t *testing.T) {
	m := message(`{"path":"a/é"}`)
	r := Standard.Render(m, []string{testSecret}).Captured()
	var laidOut bytes.Buffer
	_ = json.Indent(&laidOut, r.Body, "", " ")
	for _, c := range []struct {
		want, got string
	}{
		{"Stale timestamp", Standard.Verify(r, testSecret, m.Now.Add(time.Hour)).Reason},
		{"Newline added", Standard.Verify(Captured{r.Header, []byte(string(r.Body) + "\r\n")}, testSecret, m.Now).Reason},
		{"Body re-serialised", Standard.Verify(Captured{r.Header, laidOut.Bytes()}, testSecret, m.Now).Reason},
		{"Body re-serialised", Standard.Verify(Captured{r.Header, rewriteStrings(r.Body, true)}, testSecret, m.Now).Reason},
		{"Wrong format", VanityCert.Verify(r, testSecret, m.Now).Reason},
		{"Wrong secret", Standard.Verify(r, NewSecret(), m.Now).Reason},
		{"Unusable secret", Standard.Verify(r, "plain", m.Now).Reason},
		{"The request is unsigned", Standard.Verify(Captured{Body: r.Body}, testSecret, m.Now).Reason},
	} {
		if !strings.HasPrefix(c.got, c.want) {
			t.Errorf("got %q, want %s", c.got, c.want)
		}
	}
}
