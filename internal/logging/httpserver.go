package logging

import (
	"log"
	"log/slog"
	"strings"
)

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
