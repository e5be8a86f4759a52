package main

import (
	"fmt"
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
