package formats

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/scope"
)

const testSecret = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw"

func message(data string) Message {
	return Message{
		Event: Event{Type: "some.type", Data: []byte(data)}, Subject: scope.Subject{}.Complete([]byte(data)), EventID: "evt_1",
		OccurredAt: exampleTime, EnqueuedAt: exampleTime, Now: exampleTime.Add(time.Minute),
		AccountKey: "acme", AccountNumber: 42, WebhookID: "wh_1", WebhookNumber: 7, DeliveryNumber: 99, DeliveryUUID: "same", AttemptUUID: "fresh",
	}
}

// Every signed format passes this, including any that is added later, and an operator's.
func TestConformance(t *testing.T) {
	const members = `"z":1,"a":9007199254740993,"s":"<&>","n":1.10,"e":{},"l":[]`
	for _, f := range append(slices.Clone(Signed), define(t, acme), define(t, inMilliseconds)) {
		t.Run(f.Name, func(t *testing.T) {
			m, _ := message("{" + members + "}").WithBody(f.Body)
			r := f.Render(m, []string{testSecret})
			if !json.Valid(r.Body) || !bytes.Contains(r.Body, []byte(members)) {
				t.Errorf("the data did not survive: %s", r.Body)
			}
			for _, h := range r.Headers {
				if !f.Reserves(strings.ToUpper(h.Name)) && h.Name != "User-Agent" {
					t.Errorf("a custom header could replace %s", h.Name)
				}
				if strings.Contains(h.Value, testSecret) != (f.SecretInHeader && h.Name == f.SignatureHeader) {
					t.Errorf("SecretInHeader is wrong about %s", h.Name)
				}
			}
			if found, _ := Detect(r.Captured().Header); found != f && f.Own == nil {
				t.Error("the request is not recognised by its headers")
			}
			checkVerification(t, f, m, r)
			checkSecrets(t, f, m)
			checkRules(t, f)

			m.Event, m.Ping, m.Test = f.Ping("wh_1"), true, true
			if ping := f.Render(m, []string{testSecret}).Captured(); !json.Valid(ping.Body) || ping.Header.Get(TestHeader) != "true" || !f.Verify(ping, testSecret, m.Now).OK {
				t.Errorf("bad ping: %v %s", ping.Header, ping.Body)
			}
			for _, entry := range f.Types {
				if _, err := scope.EventType(entry.Example.Type); err != nil || entry.Description == "" || !json.Valid(f.Preview(entry.Example).Body) {
					t.Errorf("bad catalogue entry: %+v", entry)
				}
			}
		})
	}
}

func checkVerification(t *testing.T, f *Format, m Message, r Request) {
	t.Helper()
	if v := f.Verify(r.Captured(), testSecret, m.Now); !v.OK {
		t.Errorf("a true request fails: %s", v.Reason)
	}
	if f.Verify(r.Captured(), NewSecret(), m.Now).OK {
		t.Error("another secret verifies")
	}
	tampered := Captured{r.Captured().Header, bytes.Replace(r.Body, []byte(`"z":1`), []byte(`"z":2`), 1)}
	if f.Verify(tampered, testSecret, m.Now).OK != f.SecretInHeader {
		t.Error("a changed body is not noticed")
	}
	if stale := !f.Verify(r.Captured(), testSecret, m.Now.Add(6*time.Minute)).OK; stale != (f.Signs.TimestampHeader != "") {
		t.Error("freshness is not checked exactly where a timestamp is signed")
	}
}

func checkSecrets(t *testing.T, f *Format, m Message) {
	t.Helper()
	if f.CheckSecret(NewSecret()) != nil || f.CheckSecret("two\nlines") == nil || (f.CheckSecret("") == nil) != f.SecretOptional {
		t.Error("the rule on secrets is wrong")
	}
	if f.SecretOptional {
		if unsigned := f.Render(m, nil); unsigned.Captured().Header.Get(f.SignatureHeader) != "" || bytes.Contains(unsigned.Body, []byte("signature")) {
			t.Errorf("an unsigned request has a signature: %v", unsigned)
		}
	}
	if f.Verify(f.Render(m, []string{NewSecret(), testSecret}).Captured(), testSecret, m.Now).OK != f.Overlaps {
		t.Error("Overlaps is wrong")
	}
}

func checkRules(t *testing.T, f *Format) {
	t.Helper()
	if !f.Succeeded(200) || slices.ContainsFunc([]int{0, 301, 404, 500}, f.Succeeded) || !f.Retryable(0) || !f.Retryable(503) || f.Rule == "" {
		t.Error("the rule on success or retries is wrong")
	}
	for i, base := range f.Delays {
		if got, ok := f.Delay(i + 1); !ok || got < base || got > base+base/10 {
			t.Errorf("delay %d is %s", i+1, got)
		}
	}
	if _, ok := f.Delay(len(f.Delays) + 1); ok {
		t.Error("the retries never end")
	}
}
