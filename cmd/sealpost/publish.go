package main

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/tidwall/gjson"
	"golang.org/x/sync/errgroup"

	"github.com/sealpost/sealpost/internal/client"
	"github.com/sealpost/sealpost/internal/jsonlines"
	"github.com/sealpost/sealpost/internal/scope"
)

type clientFlags struct {
	URL     string `default:"http://127.0.0.1:8080" help:"The server."`
	Key     string `help:"An API key that may publish. Prefer the environment variable."`
	Account string `required:"" placeholder:"KEY" help:"The account's key."`
}

type publishCmd struct {
	clientFlags `embed:""`

	Type     string `help:"Take each record as the data of an event of this type. Without it, a record is a whole event: {\"type\": …, \"data\": …}."`
	Batch    string `placeholder:"NAME" help:"Records that were published before are skipped. A new name here publishes them again."`
	Parallel int    `default:"1" help:"Requests at a time. More than 1 is quicker, but gives up the file's order."`
	File     string `arg:"" default:"-" help:"The file; standard input by default."`
}

func (c *publishCmd) Run(ctx context.Context) error {
	api, err := client.New(c.URL, c.Key, c.Account, 30*time.Second)
	if err != nil {
		return err
	}
	if c.Type != "" {
		if c.Type, err = scope.EventType(c.Type); err != nil {
			return fmt.Errorf("--type: %w", err)
		}
	}
	input, err := openInput(ctx, c.File)
	if err != nil {
		return err
	}
	defer input.Close()

	progress := &publishProgress{reported: time.Now()}
	sends, stopped := errgroup.WithContext(ctx)
	sends.SetLimit(max(c.Parallel, 1))
	seen := map[[16]byte]int{}
	for record, readErr := range jsonlines.Read(input) {
		if err = readErr; err != nil || stopped.Err() != nil {
			break
		}
		body := c.body(record)
		key := c.idempotencyKey(body, seen)
		sends.Go(func() error {
			receipt, err := api.PostWithRetry(stopped, "/events", key, body)
			if client.Rejected(err) && !gjson.GetBytes(body, "data").Exists() && !gjson.GetBytes(body, "type").Exists() {
				err = fmt.Errorf("%w; if the records are bare data, give their type with --type", err)
			}
			if err != nil {
				return fmt.Errorf("line %d: %w", record.Line, err)
			}
			progress.add(receipt)
			return nil
		})
	}
	return progress.finish(cmp.Or(sends.Wait(), err, ctx.Err()))
}

func (c *publishCmd) body(record jsonlines.Record) []byte {
	if c.Type == "" {
		return record.JSON
	}
	name, _ := json.Marshal(c.Type) // a string always encodes
	return fmt.Appendf(nil, `{"type":%s,"data":%s}`, name, record.JSON)
}

// idempotencyKey comes from the content and not the line number, so that it survives fixing or
// reordering the file. Equal records in one file are told apart by their count.
func (c *publishCmd) idempotencyKey(body []byte, seen map[[16]byte]int) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q%s", c.Batch, body))
	id := [16]byte(sum[:16])
	seen[id]++
	return fmt.Sprintf("publish-%x-%d", id, seen[id])
}

type publishProgress struct {
	mu                          sync.Mutex
	events, repeats, deliveries int
	last                        string
	reported                    time.Time
}

func (t *publishProgress) add(receipt client.Receipt) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.last = receipt.ID
	if receipt.Repeat {
		t.repeats++
	} else {
		t.events++
		t.deliveries += *receipt.Deliveries
	}
	if total := t.events + t.repeats; time.Since(t.reported) > time.Second || total%1000 == 0 {
		t.reported = time.Now()
		fmt.Fprintf(os.Stderr, "%d records so far\n", total)
	}
}

func (t *publishProgress) finish(err error) error {
	total := t.events + t.repeats
	if total == 0 {
		return cmp.Or(err, errors.New("the input has no records"))
	}
	fmt.Printf("Events published: %d. Deliveries: %d.\n", t.events, t.deliveries)
	if total == 1 {
		fmt.Println("Event id:", t.last)
	}
	if t.repeats > 0 {
		fmt.Printf("Skipped as already published: %d. To publish them again, add --batch with a new name.\n", t.repeats)
	}
	if err != nil {
		return fmt.Errorf("%w\nRun the same command again to go on; nothing will be published twice", err)
	}
	return nil
}
