// Package logging rate-limits log messages, so that an outage does not flood the log.
package logging

import (
	"context"
	"errors"
	"log"
	"log/slog"
	"strings"
	"sync"
	"time"
)

const quietPeriod = 30 * time.Second

// Quiet returns a logger that writes warnings and errors only, and each message at most twice a
// minute, with a count of the repeats that it dropped. Messages must be constants. It drops a message whose context
// has been cancelled, because River logs an error for whatever a stop interrupts.
func Quiet(log *slog.Logger) *slog.Logger {
	return slog.New(quietHandler{log.Handler(), &history{seen: map[string]repeats{}}})
}

type repeats struct {
	written time.Time
	dropped int
}

type history struct {
	sync.Mutex
	seen map[string]repeats
}

type quietHandler struct {
	next    slog.Handler
	history *history
}

func (h quietHandler) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn && !errors.Is(ctx.Err(), context.Canceled) && h.next.Enabled(ctx, level)
}

func (h quietHandler) Handle(ctx context.Context, record slog.Record) error {
	h.history.Lock()
	last := h.history.seen[record.Message]
	if record.Time.Sub(last.written) < quietPeriod {
		h.history.seen[record.Message] = repeats{last.written, last.dropped + 1}
		h.history.Unlock()
		return nil
	}
	h.history.seen[record.Message] = repeats{written: record.Time}
	h.history.Unlock()
	if last.dropped > 0 {
		record.AddAttrs(slog.Int("repeats", last.dropped))
	}
	return h.next.Handle(ctx, record)
}

func (h quietHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return quietHandler{h.next.WithAttrs(attrs), h.history}
}

func (h quietHandler) WithGroup(name string) slog.Handler {
	return quietHandler{h.next.WithGroup(name), h.history}
}

// ForWebServer returns a rate-limited ErrorLog for an http.Server. The server's lines contain the client's address, so they
// are logged under constant messages. Otherwise Quiet would never see a repeat, and its map would keep growing.
func ForWebServer(to *slog.Logger) *log.Logger { return log.New(serverLogWriter{Quiet(to)}, "", 0) }

type serverLogWriter struct{ log *slog.Logger }

func (w serverLogWriter) Write(p []byte) (int, error) {
	line := strings.TrimSpace(string(p))
	handshake := strings.Contains(line, "TLS handshake error")
	switch {
	case handshake && strings.HasSuffix(line, ": EOF"): // a health check that only connects
	case handshake:
		w.log.Warn("a TLS handshake failed", "error", line)
	case strings.Contains(line, "panic"):
		w.log.Error("a request ended in a panic", "error", line)
	default:
		w.log.Warn("a connection failed", "error", line)
	}
	return len(p), nil
}
