package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/capture"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/internal/timetext"
	"github.com/sealpost/sealpost/models"
)

// checkFlags are the flags of listen and verify that say how to check a signature.
type checkFlags struct {
	Secret     string `help:"The webhook's secret."`
	PublicKey  string `placeholder:"KEY" help:"In place of a secret, the public key of a webhook that signs with ed25519."`
	Format     string `help:"A built-in format. By default it is told from the headers."`
	FormatFile string `placeholder:"FILE" help:"Or a file with the definition of an operator's own format, in JSON."`

	own *formats.Format
}

func (f *checkFlags) Validate() error {
	_, builtIn := formats.Lookup(f.Format)
	switch publicKey := textenc.Trim(f.PublicKey); {
	case f.Format != "" && f.FormatFile != "":
		return errors.New("give either --format or --format-file")
	case f.Format != "" && !builtIn:
		return fmt.Errorf("--format is %q; use one of %s, or give --format-file", f.Format, formats.Names(formats.Signed))
	case publicKey != "" && f.Secret != "":
		return errors.New("give either --secret or --public-key")
	case publicKey != "" && (!strings.HasPrefix(publicKey, "whpk_") || formats.Standard.CheckVerifier(publicKey) != nil):
		return errors.New("--public-key must be whpk_ and 32 bytes in base64, as the webhook's settings show it")
	}
	return nil
}

// key is the secret or the public key.
func (f *checkFlags) key() string { return textenc.Trim(cmp.Or(f.Secret, f.PublicKey)) }

// readFormatFile reads a format definition, in the form of either the API's request or its response.
func (f *checkFlags) readFormatFile(ctx context.Context) error {
	if f.FormatFile == "" {
		return nil
	}
	text, err := readInput(ctx, f.FormatFile)
	if err != nil {
		return fmt.Errorf("--format-file: %w", err)
	}
	var file struct {
		formats.Definition
		Name     string `json:"name"`
		Webhooks int    `json:"webhooks"`
	}
	if err = httpx.Decode(text, &file); err == nil {
		f.own, err = formats.Define(cmp.Or(file.Name, file.Title, "own format"), file.Definition)
	}
	if err != nil {
		return fmt.Errorf("--format-file: %s", strings.Replace(err.Error(), "the request body", f.FormatFile, 1))
	}
	return nil
}

func (f *checkFlags) formatOf(header http.Header) *formats.Format {
	chosen, _ := formats.Lookup(f.Format)
	detected, _ := formats.Detect(header)
	return cmp.Or(f.own, chosen, detected, formats.Standard)
}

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
