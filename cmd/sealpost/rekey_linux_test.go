package main

import (
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestRekeyChangesNothingIfTheKeyFileIsMounted(t *testing.T) {
	Slow(t)
	t.Parallel()
	if os.Geteuid() != 0 {
		t.Skip("only root may mount a file")
	}
	storage := SQLiteStorage(t)
	Serve(t, storage).Stop()
	key := filepath.Join(storage.Data, "master.key")
	Must(t, unix.Mount(WriteFile(t, "secret", ReadFile(t, key)), key, "", unix.MS_BIND, ""))
	t.Cleanup(func() { Must(t, unix.Unmount(key, unix.MNT_DETACH)) })

	RunOn(t, storage, "rekey").Want(t, 1, "nothing was changed", "SEALPOST_MASTER_KEY_FILE")
	CheckDelivery(t, Serve(t, storage))
}
