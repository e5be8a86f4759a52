package logging

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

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
