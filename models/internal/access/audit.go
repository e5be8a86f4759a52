package access

import (
	"context"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// AuditEntry records who changed what. It never holds a secret's value.
type AuditEntry struct {
	ID         int64  `bun:",pk,autoincrement"`
	AccountID  int64  `bun:",nullzero"`
	AccountKey string `bun:",scanonly"`
	Actor      string
	Door       string
	Action     string
	Target     string
	Detail     string
	CreatedAt  storage.Time
}

func (e AuditEntry) rowID() int64 { return e.ID }

// Audit records a change to an account, or to storage.Installation.
func Audit(tx *storage.Tx, caller Caller, account int64, action, target, detail string) error {
	return tx.Insert(&AuditEntry{
		AccountID: account,
		Actor:     caller.Name,
		Door:      caller.Door,
		Action:    action,
		Target:    target,
		Detail:    detail,
		CreatedAt: tx.Now,
	})
}

// AuditLog lists the account's changes.
func (t *Tenant) AuditLog(ctx context.Context, page storage.PageRequest) (storage.Page[AuditEntry], error) {
	return storage.Paginate(ctx, t.permit.Read(ctx, (*AuditEntry)(nil)), page, AuditEntry.rowID)
}

// AuditLog lists the changes of the whole installation.
func (s *Store) AuditLog(ctx context.Context, caller Caller, page storage.PageRequest) (storage.Page[AuditEntry], error) {
	if err := caller.Need(Administer); err != nil {
		return storage.Page[AuditEntry]{}, err
	}
	query := s.core.DB.Read.NewSelect().Model((*AuditEntry)(nil)).
		ColumnExpr("?TableAlias.*, (SELECT key FROM accounts WHERE accounts.id = account_id) AS account_key")
	return storage.Paginate(ctx, query, page, AuditEntry.rowID)
}
