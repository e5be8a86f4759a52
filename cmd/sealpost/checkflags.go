package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/textenc"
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
