package storage

import (
	"strings"

	"github.com/sealpost/sealpost/models/database"
)

// Put is ExecDeferred.
func (tx *Tx) Put(query string, args ...any) (bool, error) {
	return true, tx.ExecDeferred(query, args...)
}

// PutRow is InsertDeferred or UpdateDeferred.
func (tx *Tx) PutRow(write *database.RowWrite, args ...any) (bool, error) {
	if strings.HasPrefix(write.One, "UPDATE") {
		return tx.UpdateDeferred(write, args...)
	}
	return true, tx.InsertDeferred(write, args...)
}

// InsertRow is InsertWithID.
func (tx *Tx) InsertRow(table string, write *database.RowWrite, args ...any) (int64, error) {
	return tx.InsertWithID(table, write, args...)
}
