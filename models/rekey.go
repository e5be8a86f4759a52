package models

import (
	"context"
	"slices"

	"github.com/sealpost/sealpost/internal/secretbox"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// RekeyData is Rekey with a new data key too. What is stored stays readable, and ResealAll finishes the work.
// The caller must be inside DB.Exclusively for both.
func (s *Store) RekeyData(ctx context.Context, caller Caller, master secretbox.Key) error {
	return access.ChangeKeys(ctx, s.core, caller, master, true)
}

// ResealAll encrypts every stored secret with the current data key, forgets the earlier ones, and counts the secrets.
func (s *Store) ResealAll(ctx context.Context, caller Caller) (int, error) {
	if err := caller.Need(Administer); err != nil {
		return 0, err
	}
	total, err := access.ResealMail(ctx, s.core)
	if err != nil {
		return 0, err
	}
	for _, column := range append(slices.Clone(access.SealedColumns), webhooks.SealedColumn) {
		count, err := s.core.Reseal(ctx, column)
		if err != nil {
			return 0, err
		}
		total += count
	}
	return total, access.WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) error {
		if err := tx.ForgetRetiredKeys(); err != nil {
			return err
		}
		return access.Audit(tx, caller, storage.Installation, "data_key.changed", "", "")
	})
}
