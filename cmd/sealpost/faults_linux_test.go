package main

import (
	"testing"

	"golang.org/x/sys/unix"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// A limit on file size makes writes fail as a full disk does, and needs no mount.
func TestFullDisk(t *testing.T) {
	t.Parallel()
	p := Serve(t, SQLiteStorage(t))
	var normal unix.Rlimit
	survivesOutage(t, p, func() func() {
		Must(t, unix.Prlimit(p.PID, unix.RLIMIT_FSIZE, nil, &normal))
		Must(t, unix.Prlimit(p.PID, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 64 << 10, Max: normal.Max}, nil)) // room for the log alone
		return func() { Must(t, unix.Prlimit(p.PID, unix.RLIMIT_FSIZE, &normal, nil)) }
	})
}
