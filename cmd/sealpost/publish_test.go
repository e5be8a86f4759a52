package main

import (
	"crypto/sha256"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/textenc/texttest"
)

func TestPublish(t *testing.T) {
	t.Parallel()
	p, receiver := Serve(t, NewStorage(t)), NewReceiver(t)
	p.API.Account("acme").Webhook(receiver.URL, `"ordered":true`)
	publish := func(content string, args ...string) Outcome {
		return ClientCommand(p.URL, slices.Concat([]string{"publish"}, args, []string{WriteFile(t, "events.jsonl", content)})...).Run(t)
	}
	const one, two = `{"type":"a","data":{"z":"é🎉","n":1.10}}` + "\n", `{"type":"b","data":{}}` + "\n"
	publish(one+"\n"+`{"type":"b"}`+"\n"+two).Want(t, 1, "Events published: 1.", "line 3: data: a value is required")
	publish(one+"{oops\n").Want(t, 1, "line 2: not valid JSON")
	publish(one+two+two).Want(t, 0, "Events published: 2.", "already published: 1")
	for _, saved := range texttest.Saved(one + two + two) {
		publish(saved).Want(t, 0, "Events published: 0.", "already published: 3")
	}
	publish(two, "--batch", "again").Want(t, 0, "Events published: 1.", "evt_")
	fromStdin := ClientCommand(p.URL, "publish", "--type", "c")
	fromStdin.Stdin = strings.NewReader("{\n  \"pretty\": true\n}\n")
	fromStdin.Run(t).Want(t, 0, "Deliveries: 1.")

	var got string
	for _, r := range receiver.Exactly(5) {
		got += r.Text("type") + r.Text("data") + " "
	}
	if want := `a{"z":"é🎉","n":1.10} b{} b{} b{} c{"pretty":true} `; got != want {
		t.Errorf("got %s", got)
	}
	publish("").Want(t, 1, "no records")
	publish(two, "--key", "wrong").Want(t, 1, "not known")
	publish(two, "--account", "nobody").Want(t, 1, `no account "nobody"`)
	publish(two, "--url", receiver.URL).Want(t, 1, "check --url")
}

func TestPublishToSeveralAccounts(t *testing.T) {
	t.Parallel()
	s, receiver := Start(t), NewReceiver(t)
	s.API.Account("acme").Webhook(receiver.URL)
	other := s.API.Account("42")
	file := WriteFile(t, "events.jsonl", strings.Repeat(`{"account":42,"type":"a","data":{}}`+"\n", 1200)+`{"type":"b","data":{},"idempotency_key":"own"}`)
	ClientCommand(s.URL, "publish", "--account", "", file).Run(t).Want(t, 1, "1000 records so far", "Events published: 1200.", `line 1201: the record has no "account"`)
	ClientCommand(s.URL, "publish", file).Run(t).Want(t, 0, "Events published: 1. Deliveries: 1.", "already published: 1200")
	other.Get("/usage").Has("data.0.events", "1200")
	s.API.In("acme").Get("/events").Has("data.#.idempotency_key", `["own"]`)

	// A record from a pipe does not wait for the next.
	input, pipe, err := os.Pipe()
	Must(t, err)
	defer input.Close()
	stream := ClientCommand(s.URL, "publish", "--type", "c")
	stream.Stdin = input
	running := stream.Start(t)
	fmt.Fprintln(pipe, `{"account":"only data"}`)
	Has(t, string(receiver.Await(2)[1].Body), "data.account", "only data")
	Must(t, pipe.Close())
	running.Wait().Want(t, 0, "Events published: 1.")
}

// A file that an earlier release has published in part must not be published twice.
func TestPublishKeepsItsKeys(t *testing.T) {
	t.Parallel()
	s := Start(t)
	acme := s.API.Account("acme")
	const record = `{"type":"a","data":{}}`
	acme.With("Idempotency-Key", fmt.Sprintf("publish-%.16x-1", sha256.Sum256([]byte(`""`+record)))).Post("/events", record).Want(202)
	ClientCommand(s.URL, "publish", WriteFile(t, "events.jsonl", record)).Run(t).Want(t, 0, "already published: 1")
}

func TestPublishAgainAfterAnInterruption(t *testing.T) {
	Slow(t)
	t.Parallel()
	p, receiver := Serve(t, NewStorage(t)), NewReceiver(t)
	p.API.Account("acme").Webhook(receiver.URL)
	var lines strings.Builder
	for n := range 1500 {
		fmt.Fprintf(&lines, `{"n":%d}`+"\n", n/2) // each record twice
	}
	file := WriteFile(t, "events.jsonl", lines.String())
	first := ClientCommand(p.URL, "publish", "--type", "a", file).Start(t)
	receiver.Await(20)
	first.Kill()
	ClientCommand(p.URL, "publish", "--type", "a", "--parallel", "16", file).Run(t).Want(t, 0, "1000 records so far", "already published")
	receiver.Exactly(1500)
}
