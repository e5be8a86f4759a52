// Package postgres_test checks what only PostgreSQL has: several nodes, failover, lost connections and unusual settings.
package postgres_test

import (
	"os"
	"testing"

	"github.com/sealpost/sealpost/internal/testmode"
)

func TestMain(m *testing.M) {
	// Some tests cut a connection at a given statement. That must be the one that commits, not a first run that is rolled back.
	_ = os.Unsetenv(testmode.WriteTwiceVariable)
	os.Exit(m.Run())
}
