package main

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/capture"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/textenc"
)

type formatFlag struct {
	Format string `help:"The format. By default it is told from the headers."`
}

func (f formatFlag) Validate() error {
	if _, ok := formats.Lookup(f.Format); !ok && f.Format != "" {
		return fmt.Errorf("--format is %q; use one of %s", f.Format, formats.Names())
	}
	return nil
}

func (f formatFlag) formatOf(header http.Header) *formats.Format {
	if format, ok := formats.Lookup(f.Format); ok {
		return format
	}
	if format, ok := formats.Detect(header); ok {
		return format
	}
	return formats.All[0]
}

func verdictLine(format *formats.Format, verdict formats.Verdict) string {
	word := "FAILED"
	if verdict.OK {
		word = "OK"
	}
	return fmt.Sprintf("%s (%s): %s", word, format.Name, verdict.Reason)
}

type verifyCmd struct {
	formatFlag `embed:""`

	Secret string    `required:"" help:"The webhook's secret."`
	Header []string  `short:"H" sep:"none" placeholder:"NAME: VALUE" help:"A header, when the file holds only the body. Repeatable."`
	At     time.Time `placeholder:"TIME" help:"When the request arrived, in RFC 3339; now by default."`
	File   string    `arg:"" default:"-" help:"The request: headers, a blank line, the body. Standard input by default."`
}

func (c *verifyCmd) Run(ctx context.Context) error {
	file, err := readInput(ctx, c.File)
	if err != nil {
		return err
	}
	request := formats.Captured{Body: textenc.Decode(file)}
	if len(c.Header) > 0 {
		request.Header, err = capture.Headers(c.Header)
	} else {
		request, err = capture.Parse(file)
	}
	if err != nil {
		return err
	}
	if c.At.IsZero() {
		c.At = time.Now()
	}
	format := c.formatOf(request.Header)
	verdict := format.Verify(request, strings.TrimSpace(c.Secret), c.At)
	fmt.Println(verdictLine(format, verdict))
	if !verdict.OK {
		return exitStatus(1)
	}
	return nil
}
