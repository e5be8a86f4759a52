package main

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strings"
	"time"

	"github.com/tidwall/gjson"
	"github.com/tidwall/sjson"
	"golang.org/x/sync/errgroup"

	"github.com/sealpost/sealpost/internal/client"
	"github.com/sealpost/sealpost/internal/jsonlines"
	"github.com/sealpost/sealpost/internal/scope"
)

type publishCmd struct {
	clientFlags `embed:""`

	Account  string `placeholder:"KEY" help:"The account of the records that have no member \"account\"."`
	Type     string `help:"Take each record as the data of an event of this type. Without it, a record is a whole event: {\"type\": …, \"data\": …}."`
	Batch    string `placeholder:"NAME" help:"Records that were published before are skipped. A new name here publishes them again."`
	Parallel int    `default:"1" help:"Requests at a time. More than 1 can be quicker, but gives up the file's order."`
	File     string `arg:"" default:"-" help:"The file; standard input by default."`
}

const (
	// A request stays within a reverse proxy's usual limit of 1 MiB, unless a single event is larger.
	requestEvents = 500
	requestBytes  = 1000 << 10
	// linger is how long a record from a pipe waits for others.
	linger = 20 * time.Millisecond
)

func (c *publishCmd) Run(ctx context.Context) error {
	api, err := client.New(c.URL, c.Key, time.Minute)
	if err != nil {
		return err
	}
	if c.Account = strings.TrimSpace(c.Account); c.Type != "" {
		if c.Type, err = scope.EventType(c.Type); err != nil {
			return fmt.Errorf("--type: %w", err)
		}
		if c.Account == "" {
			return errors.New("--type needs --account, because a record is then only data")
		}
	}
	input, err := openInput(ctx, c.File)
	if err != nil {
		return err
	}
	defer input.Close()

	progress := newPublishProgress(input)
	sends, stopped := errgroup.WithContext(ctx)
	sends.SetLimit(max(c.Parallel, 1))
	events := make(chan jsonlines.Record, requestEvents)
	readErr := make(chan error, 1)
	go func() {
		defer close(events)
		readErr <- c.read(stopped, progress, events)
	}()
	for batch := range inBatches(stopped, events, progress.size == 0) {
		sends.Go(func() error { return sendBatch(stopped, api, batch, progress) })
	}
	if err = cmp.Or(sends.Wait(), ctx.Err()); err == nil {
		err = <-readErr
	}
	return progress.finish(err)
}

// read sends each record to events, as an event of a batch.
func (c *publishCmd) read(ctx context.Context, input io.Reader, events chan<- jsonlines.Record) error {
	seen := map[[16]byte]int{}
	for record, err := range jsonlines.Read(input) {
		if err != nil {
			return err
		}
		if record.JSON, err = c.event(record.JSON, seen); err != nil {
			return fmt.Errorf("line %d: %w", record.Line, err)
		}
		select {
		case events <- record:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (c *publishCmd) event(record []byte, seen map[[16]byte]int) (event []byte, err error) {
	event = record
	if c.Type != "" {
		name, _ := json.Marshal(c.Type) // a string always encodes
		event = fmt.Appendf(nil, `{"type":%s,"data":%s}`, name, record)
	}
	if key := c.idempotencyKey(event, seen); gjson.GetBytes(event, "idempotency_key").String() == "" {
		if event, err = sjson.SetBytes(event, "idempotency_key", key); err != nil {
			return nil, err
		}
	}
	// A database's dump may have the account's key as a number.
	account := cmp.Or(gjson.GetBytes(event, "account").String(), c.Account)
	if account == "" {
		return nil, errors.New(`the record has no "account", and --account is empty; give one, or set SEALPOST_ACCOUNT`)
	}
	return sjson.SetBytes(event, "account", account)
}

// idempotencyKey comes from the content and not the line number, so that it survives fixing or
// reordering the file. Equal records in one file are told apart by their count.
func (c *publishCmd) idempotencyKey(body []byte, seen map[[16]byte]int) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q%s", c.Batch, body))
	id := [16]byte(sum[:16])
	seen[id]++
	return fmt.Sprintf("publish-%x-%d", id, seen[id])
}

// inBatches groups events into requests. From a stream it does not wait for a full one, since the next record may take hours.
func inBatches(ctx context.Context, events <-chan jsonlines.Record, stream bool) iter.Seq[[]jsonlines.Record] {
	return func(yield func([]jsonlines.Record) bool) {
		var batch []jsonlines.Record
		var due <-chan time.Time
		size := 0
		flush := func() bool {
			full := batch
			batch, size, due = nil, 0, nil
			return len(full) == 0 || yield(full)
		}
		for more := true; more; {
			select {
			case <-ctx.Done():
				return
			case <-due:
				more = flush()
			case event, open := <-events:
				if !open {
					flush()
					return
				}
				if len(batch) == requestEvents || size+len(event.JSON) > requestBytes {
					more = flush()
				}
				batch = append(batch, event)
				size += len(event.JSON)
				if stream && due == nil {
					due = time.After(linger)
				}
			}
		}
	}
}

type publishResult struct {
	ID         string `json:"id"`
	Deliveries int    `json:"deliveries"`
	Replayed   bool   `json:"replayed"`
	Error      string `json:"error"`
}

// sendBatch stops at the first bad record, so that the file's order holds when the command is run again.
func sendBatch(ctx context.Context, api *client.Client, batch []jsonlines.Record, progress *publishProgress) error {
	events := make([][]byte, len(batch))
	for i, record := range batch {
		events[i] = record.JSON
	}
	body := fmt.Appendf(nil, `{"stop_on_error":true,"events":[%s]}`, bytes.Join(events, []byte(",")))
	response, err := client.Call[struct{ Results []publishResult }](ctx, api, client.Request{Method: http.MethodPost, Path: "/events/batch", Body: body, Expect: "results"})
	if err != nil {
		return fmt.Errorf("line %d: %w", batch[0].Line, err)
	}
	if len(response.Results) != len(batch) {
		return errNotSealpost
	}
	defer progress.show()
	for i, result := range response.Results {
		if result.Error == "" {
			progress.add(result)
			continue
		}
		if !gjson.GetBytes(events[i], "data").Exists() && !gjson.GetBytes(events[i], "type").Exists() {
			result.Error += "; if the records are bare data, give their type with --type"
		}
		return fmt.Errorf("line %d: %s", batch[i].Line, result.Error)
	}
	return nil
}

var errNotSealpost = errors.New("the answer is not one of Sealpost's; check --url")
