package logging

import (
	"log"
	"log/slog"
	"strings"
)

// ForWebServer returns a quiet ErrorLog for an http.Server. That server's lines name the client, so they
// cannot be the messages of a Quiet logger: each would be new, and be remembered.
func ForWebServer(to *slog.Logger) *log.Logger { return log.New(webLines{Quiet(to)}, "", 0) }

type webLines struct{ log *slog.Logger }

func (w webLines) Write(p []byte) (int, error) {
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
