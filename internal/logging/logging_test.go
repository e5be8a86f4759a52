package logging

import (
	"context"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestCancelledWorkIsNotLogged(t *testing.T) {
	var out strings.Builder
	log := Quiet(slog.New(slog.NewTextHandler(&out, nil)))
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	late, cancel := context.WithTimeout(t.Context(), 0)
	defer cancel()
	log.ErrorContext(cancelled, "stopped")
	log.ErrorContext(late, "timed out")
	if got := out.String(); strings.Contains(got, "stopped") || !strings.Contains(got, "timed out") {
		t.Errorf("got:\n%s", got)
	}
}

func TestRepeatsAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		log := Quiet(slog.New(slog.NewTextHandler(&out, nil)))
		for range 100 {
			log.Error("down")
			log.Info("chatter")
		}
		log.Error("another")
		time.Sleep(time.Minute)
		log.Error("down")
		if got := out.String(); strings.Count(got, "\n") != 3 || !strings.Contains(got, "msg=down repeats=99") {
			t.Errorf("got:\n%s", got)
		}
	})
}
