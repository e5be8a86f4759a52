package storage

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sealpost/sealpost/internal/testmode"
	"github.com/sealpost/sealpost/models/database"
)

var (
	readyCacheTime = testmode.Timeout(500 * time.Millisecond)
	readyTimeout   = testmode.Timeout(2 * time.Second)
)

type readyProbe struct {
	// diskFull is set by a write that has found PostgreSQL's disk full.
	diskFull atomic.Bool

	mu  sync.Mutex
	at  time.Time
	err error
}

// Ready reports whether the database accepts writes. It tries one at most twice a second.
func (s *Store) Ready(ctx context.Context) error {
	s.probe.mu.Lock()
	defer s.probe.mu.Unlock()
	if time.Since(s.probe.at) > readyCacheTime {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), readyTimeout)
		defer cancel()
		s.probe.err = s.tryWrite(ctx)
		s.probe.at = time.Now()
	}
	return s.probe.err
}

// tryWrite locks no account and shares no row with other nodes, so that a frozen node does not make the others unready.
func (s *Store) tryWrite(ctx context.Context) error {
	if s.probe.diskFull.Load() {
		if err := s.DB.CheckSpace(ctx); database.Unavailable(err) {
			return err
		}
		s.probe.diskFull.Store(false)
	}
	return s.WriteMany(ctx, nil, func(tx *Tx) error {
		if s.DB.Postgres() {
			return nil // every transaction writes its commit mark
		}
		return tx.PutSetting("ready_at", []byte(tx.Now.Std().String()))
	})
}
