package accounts

import (
	"github.com/sealpost/sealpost/models/internal/cache"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Accounts are cached, so only this file writes them.

// insert uses the row id as the account's number if that is free, so that a deleted account's number is not reused.
func insert(tx *storage.Tx, a *Account) error {
	if err := tx.Insert(a); err != nil || a.Number != 0 {
		return err
	}
	err := tx.Row(`SELECT CASE WHEN EXISTS (SELECT 1 FROM accounts WHERE number = ?)
		THEN (SELECT max(number) + 1 FROM accounts) ELSE ? END`, a.ID, a.ID).Scan(&a.Number)
	if err != nil {
		return err
	}
	return tx.Update(a, "number")
}

func update(tx *storage.Tx, a *Account) error {
	cache.Invalidate(tx)
	a.UpdatedAt = tx.Now
	return tx.Update(a)
}

// Delete removes an account and, by cascade, the rows that refer to it.
func Delete(tx *storage.Tx, id int64) error {
	cache.Invalidate(tx)
	return tx.Exec("DELETE FROM accounts WHERE id = ?", id)
}
