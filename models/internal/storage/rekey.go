package storage

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/sealpost/sealpost/internal/secretbox"
)

// Changing the data key takes three steps: ChangeKeys, Reseal for every sealed column, and
// ForgetRetiredKeys. Every value stays readable after each of their writes.

// ChangeKeys binds the database to a new master key and, if asked, starts to use a new data key.
func (tx *Tx) ChangeKeys(master secretbox.Key, newDataKey bool) error {
	keys, err := tx.currentKeys()
	if err != nil {
		return err
	}
	if newDataKey {
		keys.Retired = append(slices.Clone(keys.Retired), keys.current)
		keys.current = secretbox.NewKey()
		if err := tx.saveRing(keys); err != nil {
			return err
		}
		if err := tx.sealForKeyHolders(keys.current); err != nil {
			return err
		}
	}
	tx.AfterCommit(func() {
		tx.Store.keys.mu.Lock()
		defer tx.Store.keys.mu.Unlock()
		tx.Store.keys.master = master
	})
	return tx.PutSetting(dataKeyName, master.Seal(dataKeyName, keys.current[:]))
}

func (tx *Tx) saveRing(keys dataKeys) error {
	plain, err := json.Marshal(keys.storedRing)
	if err != nil {
		return err
	}
	return tx.PutSetting(keyRingName, keys.current.Seal(keyRingName, plain))
}

// ForgetRetiredKeys deletes the earlier data keys. Call it only after everything has been resealed.
func (tx *Tx) ForgetRetiredKeys() error {
	keys, err := tx.currentKeys()
	if err != nil {
		return err
	}
	keys.Retired = nil
	return tx.saveRing(keys)
}

// SealedColumn is where values of Seal are stored. Its table has an id.
type SealedColumn struct {
	Table, Column string
	// Label and Account are SQL for a row's label, and for the account whose lock its writers hold.
	Label, Account string
}

const resealBatch = 100

// Reseal re-encrypts a column with the current data key, in batches, and returns the number of rows.
func (s *Store) Reseal(ctx context.Context, column SealedColumn) (count int, err error) {
	type row struct{ id, account int64 }
	next := fmt.Sprintf("SELECT id, %s FROM %s WHERE id > ? AND %s IS NOT NULL ORDER BY id LIMIT ?", column.Account, column.Table, column.Column)
	for after := int64(0); ; {
		rows, err := Collect(s.Reader(ctx), func(r *row) []any { return []any{&r.id, &r.account} }, next, after, resealBatch)
		if err != nil || len(rows) == 0 {
			return count, err
		}
		var ids, accounts []int64
		for _, r := range rows {
			ids = append(ids, r.id)
			accounts = append(accounts, r.account)
		}
		if err := s.WriteMany(ctx, accounts, func(tx *Tx) error { return tx.resealRows(column, ids) }); err != nil {
			return count, err
		}
		count += len(ids)
		after = ids[len(ids)-1]
	}
}

func (tx *Tx) resealRows(column SealedColumn, ids []int64) error {
	type row struct {
		id     int64
		label  string
		sealed []byte
	}
	inList, list := tx.Store.DB.InList(ids)
	query := fmt.Sprintf("SELECT id, %s, %s FROM %s WHERE %[2]s IS NOT NULL AND id", column.Label, column.Column, column.Table)
	rows, err := Collect(tx.Conn, func(r *row) []any { return []any{&r.id, &r.label, &r.sealed} }, query+inList, list)
	if err != nil {
		return err
	}
	keys, err := tx.currentKeys()
	if err != nil {
		return err
	}
	update := fmt.Sprintf("UPDATE %s SET %s = ? WHERE id = ? AND %[2]s = ?", column.Table, column.Column)
	for _, r := range rows { // a round trip for each row would keep the accounts locked for too long
		plain, err := tx.Open(r.label, r.sealed)
		if err != nil {
			return fmt.Errorf("row %d of %s: %w", r.id, column.Table, err)
		}
		if err := tx.ExecDeferred(update, keys.current.Seal(r.label, plain), r.id, r.sealed); err != nil {
			return err
		}
	}
	return nil
}

// Reseal re-encrypts a sealed value with the current data key.
func (tx *Tx) Reseal(label string, sealed []byte) ([]byte, error) {
	plain, err := tx.Open(label, sealed)
	if err != nil {
		return nil, err
	}
	return tx.Seal(label, plain)
}
