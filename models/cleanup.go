package models

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/models/internal/auth"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/history"
	"github.com/sealpost/sealpost/models/internal/idempotency"
	"github.com/sealpost/sealpost/models/internal/notify"
	"github.com/sealpost/sealpost/models/internal/operations"
	"github.com/sealpost/sealpost/models/internal/portal"
	"github.com/sealpost/sealpost/models/internal/postgres"
	"github.com/sealpost/sealpost/models/internal/reports"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/throttle"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// DeleteExpired removes expired rows, such as sessions and links, and what only the history past the retention needed.
func (s Store) DeleteExpired(ctx context.Context, retention time.Duration) error {
	err := s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		cutoff := tx.Now.Add(-retention)
		err := inOrder(tx, auth.DeleteExpired, portal.DeleteExpired, notify.DeleteExpired, idempotency.DeleteExpired, throttle.DeleteExpired,
			delivery.DeleteOldPauses)
		if err != nil {
			return err
		}
		if err := operations.DeleteOld(tx, cutoff); err != nil {
			return err
		}
		if err := reports.DeleteOld(tx, cutoff); err != nil {
			return err
		}
		if err := delivery.KeepUsageOfDeleted(tx, cutoff); err != nil {
			return err
		}
		if err := webhooks.DeleteOld(tx, cutoff); err != nil {
			return err
		}
		return tx.ForgetRewind(cutoff)
	})
	if err != nil {
		return err
	}
	if s.core.DB.Postgres() {
		if err := postgres.DeleteOldCommitMarks(ctx, s.core.DB.Write.DB); err != nil {
			return err
		}
	}
	if err := history.PruneIndex(ctx, s.core); err != nil {
		return err
	}
	return delivery.RollUpStats(ctx, s.core)
}

// inOrder runs steps until one fails.
func inOrder(tx *storage.Tx, steps ...func(*storage.Tx) error) error {
	for _, step := range steps {
		if err := step(tx); err != nil {
			return err
		}
	}
	return nil
}
