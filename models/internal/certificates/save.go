package certificates

import "github.com/sealpost/sealpost/models/internal/storage"

// Save stores a new record, or the named columns of an existing one, or all of them.
func Save(tx *storage.Tx, c *Certificate, columns ...string) error {
	if c.ID == 0 {
		return tx.Insert(c)
	}
	return tx.Update(c, columns...)
}

// DomainID returns the id of the account's domain, and creates its record if there is none.
func DomainID(tx *storage.Tx, account int64, name string) (int64, error) {
	known, err := storage.Column[int64](tx.Conn, "SELECT id FROM domains WHERE account_id = ? AND name = ?", account, name)
	if err != nil {
		return 0, err
	}
	if len(known) > 0 {
		return known[0], nil
	}
	d := domain{AccountID: account, Name: name}
	err = tx.Insert(&d)
	return d.ID, err
}

// SetDomainDeleted marks a domain as deleted or not. Deleting it retires the certificates whose first domain it is.
func SetDomainDeleted(tx *storage.Tx, account int64, name string, deleted bool) error {
	err := tx.Exec("UPDATE domains SET deleted = ? WHERE account_id = ? AND name = ?", deleted, account, name)
	if err != nil || !deleted {
		return err
	}
	const retire = "UPDATE certificates SET state = ?, alarm_at = 0, overdue_at = 0, updated_at = ? WHERE account_id = ? AND first_domain = ?"
	return tx.Exec(retire, CertRetired, tx.Now, account, name)
}

// MaybeRevoked selects revoked records without a time, and issued records that have fallen back to an order's state. It
// also selects some that were only retired.
const MaybeRevoked = "revoked_at = 0 AND (state = 'revoked' OR issue_history_id <> 0 AND state IN ('pending', 'failed', 'cancelled'))"

// RestoreRevocation stores the revocation of a MaybeRevoked record, unless that has changed since it was read.
func RestoreRevocation(tx *storage.Tx, c Certificate) error {
	const query = "UPDATE certificates SET state = 'revoked', revoked_at = ?, revoked_reason = ? WHERE id = ? AND issue_history_id = ? AND " + MaybeRevoked
	return tx.Exec(query, c.RevokedAt, c.RevokedReason, c.ID, c.IssueHistoryID)
}
