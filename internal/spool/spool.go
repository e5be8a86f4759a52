// Package spool keeps messages on disk, in order, until they have been sent.
package spool

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"github.com/sealpost/sealpost/internal/atomicfile"
	"github.com/sealpost/sealpost/internal/ids"
)

const suffix = ".json"

// Spool is the path of a folder with one file per message.
type Spool string

func (s Spool) Add(message []byte) error {
	if err := os.MkdirAll(string(s), 0o700); err != nil {
		return err
	}
	name := fmt.Sprintf("%020d-%s", time.Now().UnixNano(), ids.New(""))
	return atomicfile.Write(filepath.Join(string(s), name+suffix), message)
}

// ErrRejected marks a message that can never be sent.
var ErrRejected = errors.New("rejected")

// Flush sends the messages, oldest first, each with an id that is the same on every try. To keep their order it stops at
// the first failure, except for ErrRejected: such a message is renamed to *.rejected and skipped. Flush returns how many
// messages are left.
func (s Spool) Flush(ctx context.Context, send func(id string, message []byte) error) (waiting int, err error) {
	if _, err := os.Stat(string(s)); errors.Is(err, os.ErrNotExist) {
		return 0, nil
	}
	lock := flock.New(filepath.Join(string(s), ".lock"))
	if _, err := lock.TryLockContext(ctx, 50*time.Millisecond); err != nil {
		return 0, err
	}
	defer lock.Close()
	entries, err := os.ReadDir(string(s))
	var rejections error
	for _, entry := range entries {
		id, isMessage := strings.CutSuffix(entry.Name(), suffix)
		if isMessage && err == nil {
			path := filepath.Join(string(s), entry.Name())
			if err = sendFile(path, id, send); errors.Is(err, ErrRejected) {
				rejections = errors.Join(rejections, fmt.Errorf("%w; it is kept as %s.rejected", err, path))
				err = os.Rename(path, path+".rejected")
			}
		}
		if isMessage && err != nil {
			waiting++
		}
	}
	return waiting, errors.Join(rejections, err)
}

func sendFile(path, id string, send func(string, []byte) error) error {
	message, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	if err := send(id, message); err != nil {
		return err
	}
	return os.Remove(path)
}
