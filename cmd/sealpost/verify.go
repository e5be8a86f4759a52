package main

import (
	"context"
	"errors"
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/sealpost/sealpost/internal/capture"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/internal/timetext"
	"github.com/sealpost/sealpost/models"
)

func verdictLine(format *formats.Format, verdict formats.Verdict) string {
	word := "FAILED"
	if verdict.OK {
		word = "OK"
	}
	return fmt.Sprintf("%s (%s): %s", word, format.Name, verdict.Reason)
}

type verifyCmd struct {
	checkFlags `embed:""`

	Header []string      `short:"H" sep:"none" placeholder:"NAME: VALUE" help:"A header, when the file has only the body. Repeatable."`
	At     timetext.Flag `placeholder:"TIME" help:"When the request arrived, with its zone, like 2026-03-04T09:15:02Z; now by default."`
	File   string        `arg:"" default:"-" help:"The request: headers, a blank line, the body. Or all that listen has printed. Standard input by default."`
}

func (c *verifyCmd) Run(ctx context.Context) error {
	if c.key() == "" {
		return errors.New("give --secret, or --public-key for a webhook that signs with ed25519")
	}
	if err := c.readFormatFile(ctx); err != nil {
		return err
	}
	file, err := readInput(ctx, c.File)
	if err != nil {
		return err
	}
	requests, err := c.requestsIn(file)
	if err != nil {
		return err
	}
	if c.At.IsZero() {
		c.At.Time = time.Now()
	}
	var outcome error
	for _, request := range requests {
		format := c.formatOf(request.Header)
		verdict := c.verify(format, request)
		fmt.Println(verdictLine(format, verdict))
		if !verdict.OK {
			outcome = exitStatus(1)
		}
	}
	return outcome
}

// verify is like Format.Verify, but also explains failures that come from how the request was saved.
func (c *verifyCmd) verify(format *formats.Format, request formats.Captured) formats.Verdict {
	verdict := format.Verify(request, c.key(), c.At.Time)
	switch {
	case verdict.OK:
	case request.Header.Get(format.SignatureHeader) == models.Redacted:
		verdict.Reason = fmt.Sprintf("Cannot be checked: %s was redacted when the request was saved.", format.SignatureHeader)
	case c.Format+c.FormatFile == "" && request.Header.Get(format.SignatureHeader) == "":
		verdict.Reason += " If it is in a platform's own format, give --format-file."
	case !utf8.Valid(request.Body):
		verdict.Reason = "Wrong encoding: Sealpost sends UTF-8, and this body is not. Save the file as UTF-8."
	}
	return verdict
}

func (c *verifyCmd) requestsIn(file []byte) ([]formats.Captured, error) {
	if len(c.Header) == 0 {
		return capture.ParseAll(file)
	}
	header, err := capture.Headers(c.Header)
	return []formats.Captured{{Header: header, Body: textenc.Decode(file)}}, err
}
