package access

import (
	"context"
	"encoding/json"

	"github.com/sealpost/sealpost/internal/secretbox"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Rekey binds the database to a new master key.
func (s *Store) Rekey(ctx context.Context, caller Caller, master secretbox.Key) error {
	return ChangeKeys(ctx, s.core, caller, master, false)
}

// ChangeKeys is Rekey, and if asked the first step to a new data key.
func ChangeKeys(ctx context.Context, s *storage.Store, caller Caller, master secretbox.Key, newDataKey bool) error {
	return WriteAsAdmin(ctx, s, caller, func(tx *storage.Tx) error {
		if err := tx.ChangeKeys(master, newDataKey); err != nil {
			return err
		}
		return Audit(tx, caller, storage.Installation, "master_key.changed", "", "")
	})
}

// CookieKeys returns the keys that sign and encrypt cookies. They are the same on every node.
func (s *Store) CookieKeys() (sign, encrypt []byte) {
	keys := s.core.CookieKeys()
	return keys.Sign, keys.Encrypt
}

// SealedColumns are this package's. Its queued mail is sealed too: see ResealMail.
var SealedColumns = []storage.SealedColumn{
	{Table: "alert_addresses", Column: "sealed_token", Label: "'" + alertTokenLabel + "'", Account: "account_id"},
	{Table: "visits", Column: "flash", Label: "'" + flashLabel + "'", Account: "account_id"},
	{Table: "users", Column: "sealed_totp", Label: "uid", Account: "0"},
	{Table: "replays", Column: "sealed", Label: "'" + replayLabel + "'", Account: "0"},
	{Table: "acme_values", Column: "sealed", Label: "name", Account: "0"},
}

// ResealMail encrypts the queued messages anew, in their jobs, and counts them.
func ResealMail(ctx context.Context, s *storage.Store) (count int, err error) {
	read, write := "json(args)", "jsonb(?)"
	if s.DB.Postgres() {
		read, write = "CAST(args AS text)", "CAST(? AS jsonb)"
	}
	jobs, err := storage.Column[int64](s.Reader(ctx), "SELECT id FROM river_job WHERE kind = ?", MailTask{}.Kind())
	if err != nil {
		return 0, err
	}
	for _, job := range jobs {
		err := s.Write(ctx, storage.Installation, func(tx *storage.Tx) error {
			found, err := storage.Column[[]byte](tx.Conn, "SELECT "+read+" FROM river_job WHERE id = ?", job)
			if err != nil || len(found) == 0 {
				return err
			}
			args, err := resealedMail(tx, found[0])
			if err != nil {
				return err
			}
			return tx.Exec("UPDATE river_job SET args = "+write+" WHERE id = ?", string(args), job)
		})
		if err != nil {
			return 0, err
		}
	}
	return len(jobs), nil
}

func resealedMail(tx *storage.Tx, args []byte) (_ []byte, err error) {
	var task MailTask
	if err := json.Unmarshal(args, &task); err != nil {
		return nil, err
	}
	if task.Sealed, err = tx.SealAnew(mailLabel, task.Sealed); err != nil {
		return nil, err
	}
	return json.Marshal(task)
}
