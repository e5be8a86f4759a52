package storage

import (
	"context"
	"database/sql"
	"errors"

	"github.com/sealpost/sealpost/internal/secretbox"
	"github.com/sealpost/sealpost/models/database"
)

// Secrets are sealed with a random data key, and the data key with the master key. So changing the master
// key is one atomic write, which does not affect running servers. rekey.go can change the data key too.
const dataKeyName = "data_key"

// ErrWrongMasterKey means that the database was set up with another master key.
var ErrWrongMasterKey = errors.New("the master key is not the one that this database was set up with")

func sealedDataKey(ctx context.Context, db *database.DB) (sealed []byte, err error) {
	if found, err := db.HasTable(ctx, "settings"); err != nil || !found {
		return nil, err
	}
	err = db.Read.QueryRowContext(ctx, "SELECT value FROM settings WHERE name = ?", dataKeyName).Scan(&sealed)
	if errors.Is(err, sql.ErrNoRows) {
		err = nil
	}
	return sealed, err
}

// NeedsMasterKey reports whether the database is already bound to a master key.
func NeedsMasterKey(ctx context.Context, db *database.DB) (bool, error) {
	sealed, err := sealedDataKey(ctx, db)
	return sealed != nil, err
}

// CheckMasterKey returns ErrWrongMasterKey unless the key opens the database or the database is new.
func CheckMasterKey(ctx context.Context, db *database.DB, master secretbox.Key) error {
	sealed, err := sealedDataKey(ctx, db)
	if err != nil || sealed == nil {
		return err
	}
	if _, err := master.Open(dataKeyName, sealed); err != nil {
		return ErrWrongMasterKey
	}
	return nil
}
