package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/client"
	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/internal/yamljson"
)

type exportCmd struct {
	clientFlags `embed:""`

	JSON bool `name:"json" help:"Print JSON. The default is YAML."`
}

func (c *exportCmd) Run(ctx context.Context) error {
	api, err := client.New(c.URL, c.Key, time.Minute)
	if err != nil {
		return err
	}
	document, err := client.Call[json.RawMessage](ctx, api, client.Request{Method: http.MethodGet, Path: "/configuration", Expect: "event_types"})
	if err != nil {
		return err
	}
	text := []byte(indented(document) + "\n")
	if !c.JSON {
		if text, err = yamljson.ToYAML(document); err != nil {
			return err
		}
	}
	_, err = os.Stdout.Write(text)
	return err
}

func indented(value []byte) string {
	var out bytes.Buffer
	_ = json.Indent(&out, value, "", "  ") // it has been decoded, so it is valid
	return out.String()
}

type applyCmd struct {
	clientFlags `embed:""`

	DryRun  bool   `help:"Check the file and show the differences, but change nothing."`
	Confirm bool   `help:"Change a format even though that would break the receivers of webhooks that use it."`
	File    string `arg:"" help:"YAML or JSON, as export prints it, or - for standard input."`
}

type applyResult struct {
	Changes  []jsontext.Difference `json:"changes"`
	Breaks   map[string][]string   `json:"breaks"`
	Unlisted []string              `json:"unlisted"`
}

func (c *applyCmd) Run(ctx context.Context) error {
	api, err := client.New(c.URL, c.Key, time.Minute)
	if err != nil {
		return err
	}
	content, err := readInputUpTo(ctx, c.File, httpx.MaxBulkBody)
	if err != nil {
		return err
	}
	document, err := yamljson.ToJSON(bytes.TrimRight(textenc.Decode(content), "\x1a"), httpx.MaxBulkBody)
	if err == nil && !jsontext.IsObject(bytes.TrimSpace(document)) {
		err = errors.New("it must have settings, formats or event_types, as sealpost export prints them")
	}
	if err != nil {
		return fmt.Errorf("%s: %w", c.File, err)
	}
	plan, err := c.send(ctx, api, document, true)
	if err != nil {
		return err
	}
	plan.print()
	switch {
	case len(plan.Changes) == 0:
		fmt.Println("No changes.")
	case len(plan.Breaks) > 0 && !c.Confirm:
		return errors.New("nothing was changed; define a new format, or add --confirm to break those receivers")
	case c.DryRun:
		fmt.Printf("Changes to apply: %d. This was a dry run, so nothing was changed.\n", len(plan.Changes))
	default:
		if _, err := c.send(ctx, api, document, false); err != nil {
			return err
		}
		fmt.Printf("Changes applied: %d.\n", len(plan.Changes))
	}
	return nil
}

func (c *applyCmd) send(ctx context.Context, api *client.Client, document []byte, dryRun bool) (applyResult, error) {
	path := fmt.Sprintf("/configuration?dry_run=%t&confirm=%t", dryRun, c.Confirm)
	result, err := client.Call[applyResult](ctx, api, client.Request{Method: http.MethodPatch, Path: path, Body: document, Expect: "changes"})
	if rejected, ok := errors.AsType[*client.ResponseError](err); ok && len(rejected.Fields) > 0 {
		message := c.File + " is not valid, and nothing was changed:"
		for _, field := range rejected.Fields {
			message += "\n  " + field.Location + ": " + field.Message
		}
		return result, errors.New(message)
	}
	return result, err
}

// longLine shortens a logo, whose data: URL can have 350,000 characters.
var longLine = textenc.Shortener{Limit: 4100, Head: 60, Tail: 20}

func (r applyResult) print() {
	printValue := func(sign string, value []byte) {
		for line := range strings.Lines(indented(value)) {
			fmt.Println(sign, " ", longLine.Shorten(strings.TrimSuffix(line, "\n")))
		}
	}
	for _, change := range r.Changes {
		fmt.Println(strings.Join(change.Path, "."))
		printValue("-", change.From)
		printValue("+", change.To)
	}
	for _, name := range slices.Sorted(maps.Keys(r.Breaks)) {
		fmt.Printf("This breaks the receivers of the webhooks in the format %s: %s.\n", name, strings.Join(r.Breaks[name], "; "))
	}
	if len(r.Unlisted) > 0 {
		fmt.Println("Not in the file, and left as they are:", strings.Join(r.Unlisted, ", "))
	}
}
