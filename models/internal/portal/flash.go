package portal

import (
	"context"

	"github.com/sealpost/sealpost/models/internal/storage"
)

const flashLabel = "flash"

// SealedColumn has the flash messages.
var SealedColumn = storage.SealedColumn{Table: "visits", Column: "flash", Label: "'" + flashLabel + "'", Account: "account_id"}

// LeaveFlash stores a message for the visit's next page. It is encrypted, because it may show a secret.
func (s *Store) LeaveFlash(ctx context.Context, v Visit, message []byte) error {
	return s.core.Write(ctx, v.AccountID, func(tx *storage.Tx) error {
		sealed, err := tx.Seal(flashLabel, message)
		if err != nil {
			return err
		}
		return tx.Exec("UPDATE visits SET flash = ? WHERE id = ?", sealed, v.ID)
	})
}

// TakeFlash removes and returns the message that v had when it was read, or nil.
func (s *Store) TakeFlash(ctx context.Context, v Visit) ([]byte, error) {
	if len(v.Flash) == 0 {
		return nil, nil
	}
	// If the form was submitted twice, a newer message may be stored by now. That one stays for the second response.
	err := s.core.Write(ctx, v.AccountID, func(tx *storage.Tx) error {
		return tx.Exec("UPDATE visits SET flash = NULL WHERE id = ? AND flash = ?", v.ID, v.Flash)
	})
	if err != nil {
		return nil, err
	}
	return s.core.Reader(ctx).Open(flashLabel, v.Flash)
}
