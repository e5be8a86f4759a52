package storage

import (
	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/postgres"
)

// A deferred statement saves a round trip: on PostgreSQL it is queued, and sent with the next read or with
// the COMMIT. If it then fails, the writer rolls the group back and retries it with each statement run
// synchronously. On SQLite it always runs at once.

// ExecDeferred is Exec for the delivery path.
func (tx *Tx) ExecDeferred(query string, args ...any) error {
	tx.LockExclusively()
	return tx.ExecShared(query, args...)
}

// ExecShared is ExecDeferred for a statement that needs only a shared lock.
func (tx *Tx) ExecShared(query string, args ...any) error {
	tx.markWrittenShared()
	return tx.deferExecs(func() error {
		_, err := tx.execUnmarked(query, args...)
		return err
	})
}

// deferExecs defers every Exec that fn makes, including those of a library.
func (tx *Tx) deferExecs(fn func() error) error {
	if !tx.pipelined {
		return fn()
	}
	return postgres.QueueExecs(tx.Ctx, tx.inner.Tx, fn)
}

// InsertDeferred inserts one row. PostgreSQL gets the whole group's rows in one statement. It needs only a shared lock.
func (tx *Tx) InsertDeferred(insert *database.RowWrite, args ...any) error {
	if !tx.pipelined {
		return tx.Exec(insert.One, args...)
	}
	tx.markWrittenShared()
	return postgres.QueueInsert(tx.Ctx, tx.inner.Tx, insert, tx.Store.DB.Rebind(insert.One), args)
}

// UpdateDeferred is InsertDeferred for an UPDATE that nearly always matches its row. While it is deferred it
// reports true. If it then matches no row, the group is retried, and the retry reports false.
func (tx *Tx) UpdateDeferred(update *database.RowWrite, args ...any) (changed bool, err error) {
	if tx.pipelined {
		tx.markWrittenShared()
		return true, postgres.QueueUpdate(tx.Ctx, tx.inner.Tx, update, tx.Store.DB.Rebind(update.One), args)
	}
	result, err := tx.exec(update.One, args...)
	if err != nil {
		return false, err
	}
	rows, err := result.RowsAffected()
	return rows > 0, err
}

// InsertWithID is InsertDeferred for an INSERT whose first column is the id. args leaves that out.
func (tx *Tx) InsertWithID(table string, insert *database.RowWrite, args ...any) (id int64, err error) {
	if !tx.Store.DB.Postgres() {
		result, err := tx.exec(insert.One, append([]any{nil}, args...)...)
		if err != nil {
			return 0, err
		}
		return result.LastInsertId()
	}
	id, err = tx.nextID(table)
	if err != nil {
		return 0, err
	}
	return id, tx.InsertDeferred(insert, append([]any{id}, args...)...)
}

// nextID reserves ids for the whole group at once, so that its inserts can be deferred. They are reserved under
// the accounts' locks and the unused ones are dropped, so a write gets higher ids than any that had returned before it was made.
func (tx *Tx) nextID(table string) (id int64, err error) {
	reserved := tx.reservedIDs[table]
	if len(reserved) == 0 {
		tx.reserveSize[table] = max(len(tx.group), 2*tx.reserveSize[table])
		reserved, err = Column[int64](tx.Conn, reserveIDs(table), tx.reserveSize[table])
		if err != nil {
			return 0, err
		}
	}
	tx.reservedIDs[table] = reserved[1:]
	return reserved[0], nil
}

func reserveIDs(table string) string {
	return "SELECT nextval('" + table + "_id_seq') FROM generate_series(1, ?)"
}
