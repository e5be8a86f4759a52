// Package upgrade_test checks that the data and the names of every release keep working.
package upgrade_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/internal/formats"
)

// release describes a database in testdata/releases. Those files are never made again or edited: a
// release that changes the schema adds its own, with TEST_NEW_RELEASE=NAME.
type release struct {
	MasterKey, AccountKey string
	Webhook               Webhook
	// Retry is a delivery that was waiting for its second attempt, at a test inbox that now answers 200.
	Retry string
	// Answers are the API's, by path. Later releases may add to them.
	Answers map[string]string
	// Portal is nil in a release from before the portal's settings.
	Portal *releasedPortal `json:",omitempty"`
	// Receivers is nil in a release from before own formats and filters.
	Receivers *releasedReceivers `json:",omitempty"`
	// Security is nil in a release from before the second factor.
	Security *releasedSecurity `json:",omitempty"`
	// Svix is nil in a release from before that API.
	Svix *releasedSvix `json:",omitempty"`
	// Steering is nil in a release from before pauses and operations.
	Steering *releasedSteering `json:",omitempty"`
	// MovingIn is nil in a release from before batches and the outbox.
	MovingIn *releasedMovingIn `json:",omitempty"`
	// TracedEvent is empty in a release from before traces.
	TracedEvent string `json:",omitempty"`
}

// keyedData is that of the event with an idempotency key.
const keyedData = `{"z":1.10,"s":"é <&>","domain":"a.example.com"}`

func releaseFlags(mailbox *Mailbox) []string {
	return []string{"--retention", "36500d", "--smtp", "smtp://" + mailbox.Addr, "--mail-from", "sealpost@example.com"}
}

func TestReleasedDatabasesOpenWhole(t *testing.T) {
	t.Parallel()
	if name := os.Getenv("TEST_NEW_RELEASE"); name != "" {
		saveRelease(t, filepath.Join("testdata", "releases", name))
	}
	found, _ := filepath.Glob("testdata/releases/*.json")
	if len(found) == 0 {
		t.Fatal("no released database was found")
	}
	for i, file := range found {
		t.Run(filepath.Base(file), func(t *testing.T) {
			if oldest, newest := i == 0, i == len(found)-1; !oldest && !newest {
				Slow(t)
			}
			t.Parallel()
			var r release
			Must(t, json.Unmarshal([]byte(ReadFile(t, file)), &r))
			packed, err := gzip.NewReader(strings.NewReader(ReadFile(t, strings.TrimSuffix(file, ".json")+".db.gz")))
			Must(t, err)
			content, err := io.ReadAll(packed)
			Must(t, err)
			storage := server.Storage{Data: filepath.Dir(WriteFile(t, server.DatabaseFile, string(content))), MasterKey: r.MasterKey}
			if OnPostgres() {
				storage.Database = NewPostgres(t)
				Run(t, "copy", "--data", storage.Data, "--master-key", r.MasterKey, "--to", storage.Database).Want(t, 0)
			}
			r.check(t, storage)
		})
	}
}

func (r release) check(t *testing.T, storage server.Storage) {
	t.Helper()
	mailbox := NewMailbox(t, 0)
	p := Serve(t, storage, releaseFlags(mailbox)...)
	api, receiver := p.API.As(r.AccountKey).In("acme"), NewReceiver(t)
	for path, old := range r.Answers {
		if now := api.Get(path).Body; gjson.Valid(old) {
			checkValuesKept(t, path, gjson.Parse(old), gjson.Parse(now))
		} else if now != old {
			t.Errorf("%s was %s and is %s", path, old, now)
		}
	}
	api.Await(r.Retry, "state", "succeeded").Has("attempts.#.status_code", "[500,200]")
	owner := NewVisitor(t, p.URL).SignIn("owner@example.com")
	owner.Open("/audit").Want(200, "added the webhook")
	for _, q := range []string{"1.1", "%C3%89+%3C%26%3E", "once", "example.com"} {
		api.Get("/events?q="+q).Has("data.0.type", "certificate.custom")
	}
	owner.Open("/service-webhooks/"+r.Webhook.ID).Want(200, "never published", `tag">ssl_panel.*`).Lacks(`tag">certificate.*`)
	p.API.In("acme").With("Idempotency-Key", "once").Post("/events", `{"type":"other","data":{}}`).Want(409)
	p.API.In("acme").With("Idempotency-Key", "once").Post("/events", `{"type":"certificate.custom","data":`+keyedData+`}`).Want(202)
	api.Do("PATCH", r.Webhook.Path, `{"format":"svix"}`).Want(200)
	p.API.Do("GET", "/api/v1/app/acme/endpoint/"+r.Webhook.ID+"/secret", "").Want(403, "shown only once")
	api.Do("PATCH", r.Webhook.Path, `{"format":"standard","url":"`+receiver.URL+`"}`).Want(200)
	api.Post(r.Webhook.Path+"/test", "").Has("ok", "true")
	got := receiver.Await(1)[0]
	if CheckSignature(t, r.Webhook.Secret, got); got.Header.Get("X-Token") != "kept" {
		t.Errorf("the custom header is gone: %v", got.Header)
	}
	if r.Portal != nil {
		r.Portal.check(t, p, mailbox)
	}
	if r.Receivers != nil {
		r.Receivers.check(t, p)
	}
	if r.Security != nil {
		r.Security.check(t, p)
	}
	if r.Svix != nil {
		r.Svix.check(t, p)
	}
	if r.Steering != nil {
		r.Steering.check(t, p)
	}
	if r.TracedEvent != "" {
		checkTracedEvent(p, r.TracedEvent)
	}
	if r.MovingIn != nil {
		r.MovingIn.check(t, p)
	}
}

// checkValuesKept checks that every value of an old response is still in the new one.
func checkValuesKept(t *testing.T, path string, old, now gjson.Result) {
	t.Helper()
	if strings.HasSuffix(path, ".last_used_at") { // the key has been used to ask
		return
	}
	if !old.IsObject() && !old.IsArray() && old.Raw != now.Raw {
		t.Errorf("%s was %s and is %s", path, old.Raw, now.Raw)
	} else if old.IsObject() || old.IsArray() {
		old.ForEach(func(key, value gjson.Result) bool {
			checkValuesKept(t, path+"."+key.String(), value, now.Get(gjson.Escape(key.String())))
			return true
		})
	}
}

// recordRelease has a program fill an empty database, and describes what it holds.
func recordRelease(t *testing.T, program string, storage server.Storage) release {
	t.Helper()
	mailbox := NewMailbox(t, 0)
	p := ServeWith(t, program, storage, releaseFlags(mailbox)...)
	api := p.API.Account("acme")
	RunProgramOn(t, program, storage, "user", "add", "--email", "owner@example.com", "--role", "owner", "--account", "acme", "--password-stdin").Want(t, 0)
	owner := NewVisitor(t, p.URL).SignIn("owner@example.com")
	inbox := func() string {
		return owner.Submit("/service-webhooks", "step", "inbox").Find(`value="(https://inbox[^"]+)"`)
	}

	r := release{AccountKey: api.Post("/keys", `{"name":"k"}`).Text("key"), Answers: map[string]string{}}
	paths := []string{"", "/keys", "/certificates", "/certificates/7/chain.pem", "/events"}
	for _, format := range formats.Signed {
		if format == formats.Svix { // not every release has it
			continue
		}
		webhook := api.Webhook(inbox(), `"format":"`+format.Name+`"`, `"event_types":["certificate.*","ssl_panel.*"]`, `"headers":{"X-Token":"kept"}`,
			`"scope":{"type":"domain","domain":"*.example.com"}`)
		if paths = append(paths, webhook.Path); format == formats.Standard {
			r.Webhook = webhook
		}
	}
	api.Webhook(inbox(), `"enabled":false`, `"event_types":["certificate.*"]`, `"ordered":true`, `"rate_limit":3`)
	century := certtest.Root().Issue(time.Hour, 100*365*24*time.Hour, "shop.example.com")
	api.Post("/reports", fmt.Sprintf(`{"kind":"certificate.issued","cert_id":7,"certificate_pem":%q}`, century.PEM)).Want(202)
	api.With("Idempotency-Key", "once").Publish("certificate.custom", keyedData)
	api.Drain()
	for _, id := range api.Get("/deliveries").JSON("data.#.id").Array() {
		paths = append(paths, "/deliveries/"+id.Str)
	}

	r.MovingIn = recordMovingIn(t, p)
	r.TracedEvent = recordTracedEvent(p)
	r.Portal = recordPortal(t, p, mailbox)
	r.Receivers = recordReceivers(t, p)
	r.Security = recordSecurity(t, program, p, storage)
	r.Svix = recordSvix(t, p)
	r.Steering = recordSteering(t, p)
	r.MasterKey = ReadFile(t, MasterKeyFile(storage))

	flaky := inbox()
	api.Webhook(flaky, `"event_types":["retry"]`, `"retry_schedule":[5]`)
	inboxPage := "/inboxes/" + filepath.Base(flaky)
	owner.Submit(inboxPage, "status", "500").Want(200)
	r.Retry = api.Delivery(api.Publish("retry", "{}"))
	api.Await(r.Retry, "attempts.#", "1")
	owner.Submit(inboxPage, "status", "200").Want(200)
	for _, path := range paths {
		r.Answers[path] = api.Get(path).Body
	}
	p.Stop()
	return r
}

func saveRelease(t *testing.T, base string) {
	t.Helper()
	storage := SQLiteStorage(t)
	r := recordRelease(t, Binary(t), storage)
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, packErr := io.WriteString(packer, ReadFile(t, filepath.Join(storage.Data, server.DatabaseFile)))
	description, err := json.MarshalIndent(r, "", "  ")
	Must(t, errors.Join(err, packErr, packer.Close(), os.MkdirAll(filepath.Dir(base), 0o755)))
	Must(t, errors.Join(os.WriteFile(base+".db.gz", packed.Bytes(), 0o644), os.WriteFile(base+".json", description, 0o644)))
}
