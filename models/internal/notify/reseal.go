package notify

import (
	"context"
	"encoding/json"

	"github.com/sealpost/sealpost/internal/riverjobs"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// SealedColumn has the tokens of alert addresses. Queued mail is sealed too: see ResealMail.
var SealedColumn = storage.SealedColumn{Table: "alert_addresses", Column: "sealed_token", Label: "'" + alertTokenLabel + "'", Account: "account_id"}

// ResealMail encrypts the queued messages anew, in their jobs, and counts them.
func ResealMail(ctx context.Context, s *storage.Store) (count int, err error) {
	read, write := riverjobs.ArgsStatements(s.DB.Postgres())
	jobs, err := storage.Column[int64](s.Reader(ctx), riverjobs.SelectIDsOfKind, MailTask{}.Kind())
	if err != nil {
		return 0, err
	}
	for _, job := range jobs {
		err := s.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
			found, err := storage.Column[[]byte](tx.Conn, read, job)
			if err != nil || len(found) == 0 {
				return err
			}
			args, err := resealedMail(tx, found[0])
			if err != nil {
				return err
			}
			return tx.Exec(write, string(args), job)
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
	if task.Sealed, err = tx.Reseal(mailLabel, task.Sealed); err != nil {
		return nil, err
	}
	return json.Marshal(task)
}
