package portal

import (
	"context"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// endedEarly is an EndsAt that is in the past on every node, whatever its clock says.
const endedEarly storage.Time = 1

// EndVisit ends a visit and its token at once.
func (s *Store) EndVisit(ctx context.Context, v Visit) error {
	return s.core.Write(ctx, v.AccountID, func(tx *storage.Tx) error {
		return tx.Exec("UPDATE visits SET expires_at = ?, ends_at = ?, flash = NULL WHERE id = ?", tx.Now, endedEarly, v.ID)
	})
}

// EndVisits ends the links and visits that meet a condition, with their tokens.
func EndVisits(tx *storage.Tx, where string, args ...any) error {
	const query = "UPDATE visits SET expires_at = ?, ends_at = ?, flash = NULL WHERE expires_at > ? AND "
	return tx.ExecList(query+"("+where+")", append([]any{tx.Now, endedEarly, tx.Now}, args...)...)
}

// LimitVisitsOf ends the visits that a user has created in accounts that they can no longer read, and makes
// those read-only where they can only read.
func LimitVisitsOf(tx *storage.Tx, uid string, rights access.Rights) error {
	accountIDs, err := storage.Column[int64](tx.Conn, "SELECT DISTINCT account_id FROM visits WHERE user_uid = ? AND expires_at > ?", uid, tx.Now)
	if err != nil {
		return err
	}
	const made = "user_uid = ? AND account_id = ?"
	for _, account := range accountIDs {
		if !rights.Allow(access.Read, account) {
			err = EndVisits(tx, made, uid, account)
		} else if !rights.Allow(access.Manage, account) {
			err = tx.Exec("UPDATE visits SET read_only = TRUE WHERE "+made, uid, account)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// SetHolder records the user whose browser has these visits, and their session.
func SetHolder(tx *storage.Tx, visits []int64, userUID, session string) error {
	return tx.ExecList("UPDATE visits SET holder_uid = ?, holder_session = ? WHERE id IN (?)", userUID, session, bun.List(visits))
}

// Retime caps the expiry of links and visits after the clock has gone back.
func Retime(tx *storage.Tx) error {
	if err := tx.ExecList("UPDATE visits SET expires_at = ?0 WHERE expires_at > ?0 AND secret_hash IS NULL", tx.Now.Add(linkTTL)); err != nil {
		return err
	}
	return tx.ExecList("UPDATE visits SET expires_at = ?0 WHERE expires_at > ?0", tx.Now.Add(VisitTTL))
}

// DeleteExpired removes the visits that ended more than VisitRetention ago.
func DeleteExpired(tx *storage.Tx) error {
	return tx.Exec("DELETE FROM visits WHERE expires_at < ?", tx.Now.Add(-VisitRetention))
}
