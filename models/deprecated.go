package models

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/internal/ownfailure"
)

// These are released names that have a better one now.

type Fate = MatchResult

const (
	HoldTrouble = HoldStall
	NoWord      = NotInFormat
	SSOPatience = SSOTimeout
	VisitMemory = VisitRetention
)

func (t *Tenant) Fates(ctx context.Context, event Event) ([]Fate, error) {
	return t.MatchResults(ctx, event)
}

func (s *Store) Trouble() *ownfailure.Record { return s.OwnFailures() }

func (s Store) Tidy(ctx context.Context, retention time.Duration) error {
	return s.DeleteExpired(ctx, retention)
}
