package notify

import (
	"context"
	"database/sql"
	"errors"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/storage"
)

func findAlertAddress(c storage.Conn, token string) (a AlertAddress, err error) {
	err = c.Bun.NewSelect().Model(&a).
		ColumnExpr("?TableColumns, (SELECT name FROM accounts WHERE accounts.id = account_id) AS account_name").
		Where("token_hash = ? AND (confirmed_at <> 0 OR confirm_by > ?)", ids.Hash(token), c.Store.Now()).Scan(c.Ctx)
	if errors.Is(err, sql.ErrNoRows) {
		err = storage.Errorf(storage.NotFound, "this link has expired, or its address was removed; the address receives no alerts")
	}
	return a, err
}

// AlertAddressOfLink checks a link, and changes nothing.
func (s *Store) AlertAddressOfLink(ctx context.Context, token string) (AlertAddress, error) {
	return findAlertAddress(s.core.Reader(ctx), token)
}

// ConfirmAlertAddress starts the alerts to a link's address. Doing so twice is no error.
func (s *Store) ConfirmAlertAddress(ctx context.Context, token string) error {
	return s.changeByLink(ctx, token, func(tx *storage.Tx, holder access.Caller, a AlertAddress) error {
		if a.Confirmed() {
			return nil
		}
		a.ConfirmedAt = tx.Now
		if err := tx.Update(&a, "confirmed_at"); err != nil {
			return err
		}
		return audit.Log(tx, holder, a.AccountID, "alert_address.confirmed", a.Email, "")
	})
}

// Unsubscribe removes a link's address.
func (s *Store) Unsubscribe(ctx context.Context, token string) error {
	return s.changeByLink(ctx, token, removeAlertAddress)
}

func (s *Store) changeByLink(ctx context.Context, token string, change func(*storage.Tx, access.Caller, AlertAddress) error) error {
	found, err := s.AlertAddressOfLink(ctx, token)
	if err != nil {
		return err
	}
	return s.core.Write(ctx, found.AccountID, func(tx *storage.Tx) error {
		a, err := findAlertAddress(tx.Conn, token) // again, now that the account is locked
		if err != nil {
			return err
		}
		return change(tx, access.Caller{Name: a.Email, Door: "link in an e-mail"}, a)
	})
}
