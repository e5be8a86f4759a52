package webhooks

import (
	"slices"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// groupVersions are the versions of the webhooks of a transaction's accounts. byAccount is nil until they are read.
type groupVersions struct {
	byAccount  map[int64][]version
	prefetched bool
}

// AccountDeleted tells the group that an account's webhooks were deleted with it.
func AccountDeleted(tx *storage.Tx) { forgetVersions(tx) }

func forgetVersions(tx *storage.Tx) { storage.PerTx[groupVersions](tx).byAccount = nil }

type accountVersion struct {
	version
	account int64
}

func accountVersionFields(r *accountVersion) []any { return []any{&r.account, &r.id, &r.stamp} }

func versionsQuery(tx *storage.Tx) (query string, accounts any) {
	inList, accounts := tx.Store.DB.InList(tx.Accounts)
	return "SELECT account_id, id, stamp FROM webhooks WHERE deleted_at = 0 AND account_id" + inList, accounts
}

func (known *groupVersions) set(rows []accountVersion) {
	known.byAccount = make(map[int64][]version, len(rows))
	for _, r := range rows {
		known.byAccount[r.account] = append(known.byAccount[r.account], r.version)
	}
}

// PrefetchVersions is for the storage.Hint of a write that calls OfAccount or ByIDInGroup.
func PrefetchVersions(tx *storage.Tx) error {
	known := storage.PerTx[groupVersions](tx)
	if known.prefetched {
		return nil
	}
	known.prefetched = true
	query, accounts := versionsQuery(tx)
	return storage.PrefetchRows(tx, known.set, accountVersionFields, query, accounts)
}

// loadGroupVersions reads the versions for all writes of the group in one query, the first time it is called.
func loadGroupVersions(tx *storage.Tx) (*groupVersions, error) {
	known := storage.PerTx[groupVersions](tx)
	if known.byAccount == nil {
		query, accounts := versionsQuery(tx)
		rows, err := storage.Collect(tx.Conn, accountVersionFields, query, accounts)
		if err != nil {
			return nil, err
		}
		known.set(rows)
	}
	return known, nil
}

// OfAccount returns the live webhooks of one of the group's accounts.
func OfAccount(tx *storage.Tx, account int64) ([]Webhook, error) {
	known, err := loadGroupVersions(tx)
	if err != nil {
		return nil, err
	}
	return atVersions(tx.Conn, known.byAccount[account])
}

// ByIDInGroup is ByID for a webhook of one of the group's accounts, which costs no query of its own.
func ByIDInGroup(tx *storage.Tx, account, id int64) (Webhook, bool, error) {
	known, err := loadGroupVersions(tx)
	if err != nil {
		return Webhook{}, false, err
	}
	versions := known.byAccount[account]
	if i := slices.IndexFunc(versions, func(s version) bool { return s.id == id }); i >= 0 {
		if w, ok := cacheOf(tx.Store).get(id, versions[i].stamp); ok {
			return *w, true, nil
		}
	}
	return ByID(tx.Conn, id)
}
