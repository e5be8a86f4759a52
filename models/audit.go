package models

import "context"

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
	CreatedAt  Time
}

func (e AuditEntry) rowID() int64 { return e.ID }

func (tx *txn) audit(caller Caller, account int64, action, target, detail string) error {
	return tx.insert(&AuditEntry{
		AccountID: account, Actor: caller.Name, Door: caller.Door, Action: action, Target: target, Detail: detail, CreatedAt: tx.now,
	})
}

// AuditLog lists the account's changes.
func (t *Tenant) AuditLog(ctx context.Context, page PageRequest) (Page[AuditEntry], error) {
	return paginate[AuditEntry](ctx, t.read(ctx, (*AuditEntry)(nil)), page)
}

// AuditLog lists the changes of the whole installation.
func (s *Store) AuditLog(ctx context.Context, caller Caller, page PageRequest) (Page[AuditEntry], error) {
	if err := caller.Need(Administer); err != nil {
		return Page[AuditEntry]{}, err
	}
	query := s.db.Read.NewSelect().Model((*AuditEntry)(nil)).
		ColumnExpr("?TableAlias.*, (SELECT key FROM accounts WHERE accounts.id = account_id) AS account_key")
	return paginate[AuditEntry](ctx, query, page)
}
