package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models"
)

type listenCmd struct {
	checkFlags `embed:""`

	Addr   string `default:"127.0.0.1:9000" placeholder:"ADDRESS" help:"Where to listen; ${default} by default."`
	Status int    `default:"200" help:"What to answer. A request that fails the check is answered with 401."`
}

func (c *listenCmd) Run(ctx context.Context) error {
	if c.Status < 200 || c.Status > 599 {
		return errors.New("--status must be from 200 to 599")
	}
	if err := c.readFormatFile(ctx); err != nil {
		return err
	}
	if key := c.key(); c.Format != "" && key != "" || c.own == nil && strings.HasPrefix(key, "whsec_") {
		warn(c.formatOf(nil).CheckVerifier(key))
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", c.Addr)
	if err != nil {
		return fmt.Errorf("--addr: %w", err)
	}
	fmt.Printf("Listening on http://%s\nA server on this machine reaches it only with --allow-network 127.0.0.0/8.\n\n", listener.Addr())
	web := &http.Server{Handler: c, ReadTimeout: 30 * time.Second}
	context.AfterFunc(ctx, func() { _ = web.Close() })
	if err := web.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func (c *listenCmd) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 8<<20))
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	status, verdict := c.Status, "Not checked: give --secret or --public-key to verify signatures."
	if c.key() != "" {
		format := c.formatOf(r.Header)
		result := format.Verify(formats.Captured{Header: r.Header, Body: body}, c.key(), time.Now())
		verdict = verdictLine(format, result)
		if !result.OK {
			status = http.StatusUnauthorized
		}
	}
	var out strings.Builder
	fmt.Fprintf(&out, "--- %s  answered %d  %s\n%s %s %s\n", time.Now().Format(time.TimeOnly), status, verdict, r.Method, r.RequestURI, r.Proto)
	for _, name := range slices.Sorted(maps.Keys(r.Header)) {
		value := strings.Join(r.Header[name], ", ")
		if name == "Authorization" || slices.ContainsFunc(formats.All, func(f *formats.Format) bool { return f.SecretInHeader && strings.EqualFold(f.SignatureHeader, name) }) {
			value = models.Redacted
		}
		fmt.Fprintf(&out, "%s: %s\n", name, value)
	}
	fmt.Fprintf(&out, "\n%s\n\n", body)
	// A single write keeps requests from interleaving. Control characters are replaced, so that a sender cannot control the
	// terminal.
	fmt.Print(strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			return unicode.ReplacementChar
		}
		return r
	}, out.String()))
	http.Error(w, verdict, status)
}
