// Package testmode holds the switches that only tests set. They are environment variables, so that
// they also reach a server that a test runs as a separate process. Other builds ignore them.
package testmode

import (
	"os"
	"strconv"
	"testing"
	"time"
)

const (
	// SpeedupVariable is a whole number by which Timeout divides.
	SpeedupVariable = "TEST_SEALPOST_SPEEDUP"
	// WriteTwiceVariable turns on WriteTwice if it is not empty.
	WriteTwiceVariable = "TEST_SEALPOST_WRITE_TWICE"
	// LinkerFlag makes a binary obey the switches.
	LinkerFlag = "-X github.com/sealpost/sealpost/internal/testmode.builtForTests=yes"
)

var builtForTests string

func getenv(name string) string {
	if builtForTests == "" && !testing.Testing() {
		return ""
	}
	return os.Getenv(name)
}

// Timeout returns d, or a fraction of it in a test that waits for timeouts. Timeouts that depend on
// each other must all go through it, so that they keep their order.
func Timeout(d time.Duration) time.Duration {
	speedup, err := strconv.Atoi(getenv(SpeedupVariable))
	if err != nil || speedup < 1 {
		return d
	}
	return d / time.Duration(speedup)
}

// WriteTwice reports whether the store rolls back each transaction once and runs its writes again.
// That exposes a write function that is not safe to retry. It applies to SQLite only: on PostgreSQL
// the first run would use up ids, because sequences are not rolled back.
func WriteTwice() bool { return getenv(WriteTwiceVariable) != "" }
