package portal

import (
	"context"

	"github.com/sealpost/sealpost/models/internal/storage"
)

const flashLabel = "flash"

// SealedColumn has the flash messages.
var SealedColumn = storage.SealedColumn{Table: "visits", Column: "flash", Label: "'" + flashLabel + "'", Account: "account_id"}

// LeaveFlash keeps a message for the visit's next page. It is sealed, because it may show a secret.
func (s *Store) LeaveFlash(ctx context.Context, v Visit, message []byte) error {
	return s.core.Write(ctx, v.AccountID, func(tx *storage.Tx) error {
		sealed, err := tx.Seal(flashLabel, message)
		if err != nil {
			return err
		}
		return tx.Exec("UPDATE visits SET flash = ? WHERE id = ?", sealed, v.ID)
	})
}

// TakeFlash returns the message of LeaveFlash that the visit was read with, or nil, and removes it.
func (s *Store) TakeFlash(ctx context.Context, v Visit) ([]byte, error) {
	if len(v.Flash) == 0 {
		return nil, nil
	}
	// A repeat of its form may have left the message again. That one stays for the page that the repeat leads to.
	err := s.core.Write(ctx, v.AccountID, func(tx *storage.Tx) error {
		return tx.Exec("UPDATE visits SET flash = NULL WHERE id = ? AND flash = ?", v.ID, v.Flash)
	})
	if err != nil {
		return nil, err
	}
	return s.core.Reader(ctx).Open(flashLabel, v.Flash)
}
