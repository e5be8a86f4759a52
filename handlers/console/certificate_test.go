package console_test

import (
	"fmt"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
)

func TestWebhooksCoverACertificateOnlyIfTheirFilterCanPass(t *testing.T) {
	_, api, owner := setUp(t)
	api.Post("/reports", `{"kind":"certificate.issued","cert_id":7,"domains":["a.example"]}`).Want(202)
	cases := map[string]bool{
		`{"type":"order.paid"}`:                                  false,
		`{"data":{"plan":"pro"}}`:                                false,
		`{"data":{"domains":"b.example"}}`:                       false,
		`{"$not":{"type":{"$startsWith":"certificate."}}}`:       false,
		`{"type":"order.paid","data":{"reason":"DNS"}}`:          false,
		`{"data":{"domains":"a.example"}}`:                       true,
		`{"type":"certificate.expired"}`:                         true,
		`{"data":{"reason":{"$startsWith":"DNS"}}}`:              true,
		`{"$not":{"data":{"issuer":{"$exist":false}}}}`:          true,
		`{"$or":[{"type":"order.paid"},{"data":{"cert_id":7}}]}`: true,
	}
	receiver, covering := NewReceiver(t), 0
	for filter, want := range cases {
		w := api.Webhook(receiver.URL, `"filter":`+filter)
		if got := strings.Contains(owner.Open("/certificates/7").Want(200).Body, w.ID); got != want {
			t.Errorf("%s covers it: %t", filter, got)
		}
		if want {
			covering++
		}
	}
	Contains(t, owner.Open("/certificates").Words(), fmt.Sprint("a.example ", covering, " –"))
}

func TestARevocationThatAnEarlierReleaseEndedIsRestored(t *testing.T) {
	s, api, _ := setUp(t)
	report := func(id, kind, members string) string {
		return api.Post("/reports", fmt.Sprintf(`{"kind":"certificate.%s","cert_id":%q,"domains":["%[2]s.example"]%s}`, kind, id, members)).Want(202).Text("event_ids.0")
	}
	report("plain", "issued", "")
	report("plain", "revoked", `,"reason":"key leaked"`)
	report("chain", "issued", fmt.Sprintf(`,"certificate_pem":%q`, certtest.Root().Valid("chain.example").PEM))
	api.Do("DELETE", "/events/"+report("chain", "revoked", "")+"/data", "").Want(204)
	report("renewed", "issued", "")
	report("renewed", "revoked", "")
	report("renewed", "issued", "") // it can then become pending only by way of being retired
	_, err := s.DB.Write.ExecContext(t.Context(), "UPDATE certificates SET state = 'pending', revoked_at = 0, revoked_reason = ''")
	Must(t, err)

	s.Restart(func() {})
	_, err = s.Store.ExpireStep(t.Context())
	Must(t, err)
	for id, state := range map[string]string{"plain": "revoked", "chain": "revoked", "renewed": "pending"} {
		s.API.In("acme").Get("/certificates/"+id).Has("state", state)
	}
	NewVisitor(t, s.URL).SignIn(ownerEmail).Open("/overview").Want(200, "key leaked.", "chain.example").Lacks("renewed.example")
}
