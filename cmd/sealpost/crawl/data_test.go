package crawl

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/internal/seeded"
)

// Each planted value has one of these marks.
const (
	// secret is shown to nobody.
	secret = "plantedsecret"
	// credential is shown only to those who may manage the account.
	credential = "plantedcredential"
	// markup must stay text.
	markup = `<i id="planted">`
)

var signingSecrets = []string{
	base64.StdEncoding.EncodeToString([]byte("the first signing secret, planted")),
	base64.StdEncoding.EncodeToString([]byte("the second signing secret, planted")),
}

// awkwardText returns a JSON string that is easy to render wrongly.
func awkwardText(r *rand.Rand) string {
	tail := seeded.Pick(r, `'"><`, "{{.}} %s %!", "\u202eسلام 請求書 🙂", "a&amp;b?c=d#e/../f", strings.Repeat("W", 30), "=1+1; url: x")
	text, _ := json.Marshal(markup + tail)
	return string(text)
}

// echo repeats a request's URL and headers in every part of its response, as debug pages do.
func echo(status int) Answer {
	return func(_ context.Context, w http.ResponseWriter, r Request) {
		w.Header().Set("Location", r.Target)
		w.Header().Set("X-Echo", r.Header.Get("X-Api-Key")+" "+r.Header.Get("Authorization"))
		w.WriteHeader(status)
		_, query, _ := strings.Cut(r.Target, "?")
		_ = json.NewEncoder(w).Encode([]any{markup, r.Target, strings.Split(query, "="), r.Header, string(r.Body)})
	}
}

// addOddData gives the account acme whatever a page may stumble over. Its sessions must begin afterwards.
func (s *site) addOddData(r *rand.Rand) {
	s.addPrunedHistory()
	logo := "data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString([]byte(`<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>`))
	s.API.Do("PATCH", "/api/v1/settings", fmt.Sprintf(`{"logo":%q,"accent":"#0a7d55","name":%s}`, logo, awkwardText(r))).Want(200)
	s.acme.Do("PUT", "", `{"time_zone":"Asia/Kathmandu","name":`+awkwardText(r)+`}`).Want(200)
	s.API.Account("gone").Do("DELETE", "", "").Want(204)
	s.secrets = append(s.secrets, s.acme.Post("/keys", `{"name":`+awkwardText(r)+`}`).Want(201).Text("key"))
	s.secrets = append(s.secrets, s.API.Post("/api/v1/keys", `{"name":`+awkwardText(r)+`}`).Want(201).Text("key"))
	s.acme.Do("DELETE", "/keys/"+s.acme.Post("/keys", `{"name":"old"}`).Text("id"), "").Want(204)
	s.API.Do("PUT", "/api/v1/event_types/order.paid", `{"description":`+awkwardText(r)+`}`).Want(200)
	s.API.Do("PUT", "/api/v1/event_types/order.gone", `{}`).Want(200)
	s.API.Do("DELETE", "/api/v1/event-type/order.gone?expunge=true", "").Want(204)
	s.Format("unused", "{}")
	s.addWebhooksWithHistory(r)
	s.addCertificates(r)
	s.addWhatReleasesStored()
	s.acme.Drain()
	s.addWaitingDeliveries()
	s.addPausesAndOperations(r)
}

// addPrunedHistory leaves audit entries about a webhook, an event and a delivery that the retention has removed.
func (s *site) addPrunedHistory() {
	webhook := s.acme.Webhook(NewReceiver(s.t).URL + "/pruned?token=" + credential + "1")
	event := s.acme.Publish("order.paid", "{}")
	s.acme.Drain()
	s.acme.Post(s.acme.Delivery(event)+"/resend", "").Want(202)
	s.acme.Drain()
	s.acme.Do("DELETE", "/events/"+event+"/data", "").Want(204)
	s.acme.Do("DELETE", webhook.Path, "").Want(204)
	retention := time.Duration(s.Config.Retention)
	s.Clock.Advance(retention + time.Hour)
	_, err := s.Store.PruneStep(s.t.Context(), retention, 0)
	Must(s.t, err)
	Must(s.t, s.Store.DeleteExpired(s.t.Context(), retention))
	s.acme.Do("GET", "/events/"+event, "").Want(404)
}

func (s *site) addWebhooksWithHistory(r *rand.Rand) {
	add := func(url string, fields ...string) Webhook {
		fields = append(fields, `"retry_schedule":[]`, `"event_types":["order.*"]`)
		return s.acme.Webhook(url, append(fields, `"description":`+seeded.Pick(r, `""`, awkwardText(r)))...)
	}
	answering := func(status int) string {
		return NewReceiver(s.t).Answer(echo(cmp.Or(status, seeded.Pick(r, 200, 302, 401, 404, 500)))).URL
	}
	withToken := func(status int) string {
		return answering(status) + "/hook?" + seeded.Pick(r, "token=", "a=b&code=", "") + credential + fmt.Sprint(r.IntN(100))
	}
	ownFormat := func(fixedName string) string {
		return s.Format("own", `{"confirm":true,"title":`+awkwardText(r)+`,"signature":{"content":"{{body}}"},
			"headers":{"X-Signature":"{{signature}}","X-Api-Key":"`+credential+`-key","`+fixedName+`":"Key `+credential+`-`+fixedName+` {{unix}}"}}`)
	}
	tokens := NewReceiver(s.t).Answer(func(_ context.Context, w http.ResponseWriter, _ Request) {
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"access_token":"%s-token"}`, secret)
	})
	client := certtest.Root().Valid("client.example")
	s.secrets = append(s.secrets, strings.Split(client.KeyPEM, "\n")[1])

	moved := add(withToken(0), `"format":"svix"`, `"secret":"whsec_`+signingSecrets[0]+`"`, `"headers":{"Authorization":"Bearer `+secret+`-header"}`,
		fmt.Sprintf(`"client_cert":%q,"client_key":%q`, client.PEM, client.KeyPEM), `"metadata":{"note":`+awkwardText(r)+`}`)
	add(withToken(308), `"disable_after":1`, seeded.Pick(r, `"format":"svix"`, `"format":"brandssl","secret":"`+secret+`-in-header"`))
	own := add(withToken(0), ownFormat("X-Dropped"), `"oauth2":{"token_url":"`+tokens.URL+`?key=`+credential+`","client_id":"c","client_secret":"`+secret+`-client"}`)
	chat := add(answering(0)+"/T0/"+secret+"-chat", seeded.Pick(r, `"format":"slack"`, `"format":"teams"`), `"rate_limit":1000`)
	deleted := add(withToken(500), `"signing":"ed25519"`)
	add(s.inbox(), `"format":"own"`)
	deletedInbox := s.inbox()
	add(deletedInbox)

	data := `{"note":` + awkwardText(r) + `,"domain":"shop.example"}`
	s.acme.Do("PATCH", chat.Path, `{"filter":{"data":{"domain":"shop.example"}}}`).Want(200)
	first := s.acme.Publish("order.paid", data)
	s.acme.Drain()
	s.acme.Post(moved.Path+"/test", "").Want(200)
	s.acme.Do("PATCH", moved.Path, `{"url":"`+withToken(0)+`"}`).Want(200)
	s.acme.Post(moved.Path+"/rotate_secret", `{"secret":"whsec_`+signingSecrets[1]+`"}`).Want(200)
	s.acme.Do("DELETE", deleted.Path, "").Want(204)
	s.acme.Do("PATCH", chat.Path, `{"enabled":false}`).Want(200)
	ownFormat("X-Added")
	Must(s.t, s.tenant().DeleteInbox(s.t.Context(), deletedInbox[strings.LastIndex(deletedInbox, "/")+1:]))
	s.acme.Do("PATCH", own.Path, `{"format":"svix","secret":"whsec_`+signingSecrets[0]+`","url":"`+withToken(0)+`"}`).Want(200)
	erased := s.acme.Publish("order.refunded", data)
	s.acme.Drain()
	s.acme.Do("DELETE", "/events/"+erased+"/data", "").Want(204)
	s.acme.Post("/deliveries/"+s.acme.Get("/deliveries?event_id="+first+"&webhook_id="+moved.ID).Text("data.0.id")+"/resend", "").Want(202)
	s.acme.Publish("nobody.wants_this", "{}")
}

// addWaitingDeliveries leaves one that waits for its retry, and one that waits behind it.
func (s *site) addWaitingDeliveries() {
	url := NewReceiver(s.t).Answer(echo(http.StatusFound)).URL + "/slow?token=" + credential
	s.acme.Webhook(url, `"ordered":true`, `"retry_schedule":[3600]`, `"event_types":["invoice.*"]`)
	s.acme.Await(s.acme.Delivery(s.acme.Publish("invoice.sent", "{}")), "attempt_count", "1")
	s.acme.Publish("invoice.paid", "{}")
}

// addPausesAndOperations leaves a paused webhook with a cancelled delivery and one that was brought back.
func (s *site) addPausesAndOperations(r *rand.Rand) {
	webhook := s.acme.Webhook(NewReceiver(s.t).URL+"/paused?token="+credential, `"event_types":["refund.*"]`)
	s.acme.Do("PUT", webhook.Path+"/pause", `{"reason":`+awkwardText(r)+`}`).Want(200)
	s.acme.Publish("refund.made", "{}")
	s.acme.Publish("refund.asked", "{}")
	s.API.Post("/api/v1/operations", `{"action":"cancel","filter":{"webhook_id":"`+webhook.ID+`"}}`).Want(202).Has("changed", "2")
	s.acme.Post("/operations", `{"action":"resend","filter":{"state":"cancelled","type":"refund.made"}}`).Want(202).Has("changed", "1")
	s.acme.Do("PUT", "/pause", "").Want(200)
	s.acme.Do("DELETE", "/pause", "").Want(204)
}

func (s *site) inbox() string {
	inbox, err := s.tenant().SpareInbox(s.t.Context())
	Must(s.t, err)
	return inbox.URL()
}

// addCertificates leaves some with and without dates, in trouble and in random states.
func (s *site) addCertificates(r *rand.Rand) {
	report := func(kind, id, more string) {
		s.acme.Post("/reports", fmt.Sprintf(`{"kind":"certificate.%s","cert_id":%q,"reason":%s,%s}`, kind, id, awkwardText(r), more)).Want(202)
	}
	later := func() string {
		return seeded.Pick(r, "requested", "revoked", "renewal_failed", "issue_failed", "cancelled")
	}
	report(later(), "never-issued", `"domains":["a.example"]`)
	report("issued", "no dates/ü?", `"domains":["b.example"]`)
	report("issued", "unrenewed", `"domains":["d.example"]`)
	report("renewal_failed", "unrenewed", `"domains":["d.example"]`)
	report("issued", "dated", fmt.Sprintf(`"domains":["c.example"],"expires_at":%q`, s.Clock.Now().AddDate(0, 0, 1+r.IntN(90)).Format(time.RFC3339)))
	report(later(), seeded.Pick(r, "dated", "no dates/ü?"), `"issuer":`+awkwardText(r))
}

// addWhatReleasesStored adds an alert with a whole URL, and audit entries with neither a name nor changes.
func (s *site) addWhatReleasesStored() {
	url := "https://shop.example/hook?token=" + credential
	alerts := s.acme.Webhook(NewReceiver(s.t).Answer(echo(200)).URL, `"format":"svix"`, `"event_types":["webhook.*"]`)
	s.acme.Publish("webhook.failing", fmt.Sprintf(`{"webhook_url":%q,"last_error":"redirects are not followed (to %s)"}`, url, url))
	for action, detail := range map[string]string{
		"webhook.created":  url,
		"webhook.updated":  "url: " + url + "; description",
		"webhook.disabled": "too many failed deliveries in a row (1), the last with HTTP 302 Found: redirects are not followed (to " + url + ")",
	} {
		const insert = "INSERT INTO audit_entries (account_id, actor, door, action, target, detail, created_at) VALUES (?, 'key old', 'API', ?, ?, ?, ?)"
		_, err := s.DB.Write.ExecContext(s.t.Context(), insert, s.tenant().Account.ID, action, alerts.ID, detail, int64(s.Store.Now()))
		Must(s.t, err)
	}
}
