package webhooks

import (
	"slices"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// knownStamps are the stamps of the live webhooks of a transaction's accounts, or nil until they are read.
type knownStamps struct {
	byAccount map[int64][]stamped
	// asked is set by ReadStampsAhead, and cached once the cache has been filled for the group.
	asked, cached bool
}

// ForgetStamps must be called by a write that adds or removes a webhook.
func ForgetStamps(tx *storage.Tx) { storage.Attached[knownStamps](tx).byAccount = nil }

type accountStamp struct {
	stamped
	account int64
}

func accountStampFields(r *accountStamp) []any { return []any{&r.account, &r.id, &r.stamp} }

func stampsQuery(tx *storage.Tx) (query string, accounts any) {
	among, accounts := tx.Store.DB.Among(tx.Accounts)
	return "SELECT account_id, id, stamp FROM webhooks WHERE deleted_at = 0 AND account_id" + among, accounts
}

func (known *knownStamps) set(rows []accountStamp) {
	known.byAccount = make(map[int64][]stamped, len(rows))
	for _, r := range rows {
		known.byAccount[r.account] = append(known.byAccount[r.account], r.stamped)
	}
}

// ReadStampsAhead is for the storage.Hint of a write that calls OfAccount or ByIDInGroup.
func ReadStampsAhead(tx *storage.Tx) error {
	known := storage.Attached[knownStamps](tx)
	if known.asked {
		return nil
	}
	known.asked = true
	query, accounts := stampsQuery(tx)
	return storage.CollectAhead(tx, known.set, accountStampFields, query, accounts)
}

// groupStamps reads the stamps for all writes of the group in one query, the first time it is called.
func groupStamps(tx *storage.Tx) (*knownStamps, error) {
	known := storage.Attached[knownStamps](tx)
	if known.byAccount == nil {
		query, accounts := stampsQuery(tx)
		rows, err := storage.Collect(tx.Conn, accountStampFields, query, accounts)
		if err != nil {
			return nil, err
		}
		known.set(rows)
	}
	return known, nil
}

// OfAccount returns the live webhooks of one of the group's accounts.
func OfAccount(tx *storage.Tx, account int64) ([]Webhook, error) {
	known, err := groupStamps(tx)
	if err != nil {
		return nil, err
	}
	if !known.cached {
		known.cached = true
		if err := cacheGroup(tx, known); err != nil {
			return nil, err
		}
	}
	return byStamp(tx.Conn, known.byAccount[account])
}

// cacheGroup loads in one query the webhooks that the cache lacks, where each account would make its own.
func cacheGroup(tx *storage.Tx, known *knownStamps) error {
	cache := cacheOf(tx.Store)
	var missing []int64
	for _, stamps := range known.byAccount {
		for _, s := range stamps {
			if _, ok := cache.get(s.id, s.stamp); !ok {
				missing = append(missing, s.id)
			}
		}
	}
	loaded, err := loadSealed(tx.Conn, missing)
	for i := range loaded {
		if unseal(tx.Conn, loaded[i:i+1]) == nil { // one that cannot be read fails only its own account's writes, later
			cache.put(loaded[i])
		}
	}
	return err
}

// ByIDInGroup is ByID for a webhook of one of the group's accounts, which costs no query of its own.
func ByIDInGroup(tx *storage.Tx, account, id int64) (Webhook, bool, error) {
	known, err := groupStamps(tx)
	if err != nil {
		return Webhook{}, false, err
	}
	stamps := known.byAccount[account]
	if i := slices.IndexFunc(stamps, func(s stamped) bool { return s.id == id }); i >= 0 {
		if w, ok := cacheOf(tx.Store).get(id, stamps[i].stamp); ok {
			return *w, true, nil
		}
	}
	return ByID(tx.Conn, id)
}
