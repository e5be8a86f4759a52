package delivery

import (
	"sync/atomic"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

type publishHint struct{ events []*Publication }

// PublishHint is the hint of a write that stores these events.
func PublishHint(events ...*Publication) storage.Hint { return publishHint{events} }

// fanOut is the number of deliveries of the latest event, used as an estimate for the next.
type fanOut struct{ deliveries atomic.Int64 }

// SharesLocks implements storage.Hint. Two nodes that store the same idempotency key or alias meet in its unique index.
func (publishHint) SharesLocks() bool { return true }

// Prefetch implements storage.Hint.
func (publishHint) Prefetch(tx *storage.Tx) error {
	var publishes []*Publication
	for _, hint := range storage.Hints[publishHint](tx) {
		publishes = append(publishes, hint.events...)
	}
	if err := webhooks.PrefetchVersions(tx); err != nil {
		return err
	}
	if err := tx.PrefetchIDs("events", len(publishes)); err != nil {
		return err
	}
	each := max(int(storage.PerStore[fanOut](tx.Store).deliveries.Load()), 1)
	if err := tx.PrefetchIDs("deliveries", len(publishes)*each); err != nil {
		return err
	}
	return prefetchUnusedNames(tx, publishes)
}

// recordHint is healthy for a success that will probably leave its webhook's state as it is.
type recordHint struct{ healthy bool }

// SharesLocks implements storage.Hint.
func (h recordHint) SharesLocks() bool { return h.healthy }

// Prefetch implements storage.Hint.
func (recordHint) Prefetch(tx *storage.Tx) error { return webhooks.PrefetchVersions(tx) }

// sharedHint is for a write that prefetches nothing, and needs only shared locks.
type sharedHint struct{}

// Prefetch implements storage.Hint.
func (sharedHint) Prefetch(*storage.Tx) error { return nil }

// SharesLocks implements storage.Hint.
func (sharedHint) SharesLocks() bool { return true }

// An idempotency key or alias is nearly always new. Checking that for each event would cost a round trip to
// PostgreSQL inside the shared writer. So one prefetch query checks those of the whole group.

// dedupeKey is an event's idempotency key or its alias. The other field is empty.
type dedupeKey struct {
	account    int64
	key, alias string
}

func uniqueNames(e *Event, idem Idempotency) (names []dedupeKey) {
	if idem.Key != nil {
		names = append(names, dedupeKey{account: e.AccountID, key: *idem.Key})
	}
	if e.Alias != "" {
		names = append(names, dedupeKey{account: e.AccountID, alias: e.Alias})
	}
	return names
}

// unusedNames holds the group's keys and aliases that no event has. On SQLite it stays empty.
type unusedNames struct{ names map[dedupeKey]bool }

// knownUnused returns false if the name needs its own query.
func knownUnused(tx *storage.Tx, name dedupeKey) bool {
	return storage.PerTx[unusedNames](tx).names[name]
}

func prefetchUnusedNames(tx *storage.Tx, publishes []*Publication) error {
	var accounts []int64
	var keys, aliases []string
	for _, publish := range publishes {
		for _, name := range uniqueNames(&publish.event, publish.idem) {
			accounts = append(accounts, name.account)
			keys = append(keys, name.key)
			aliases = append(aliases, name.alias)
		}
	}
	if len(accounts) == 0 {
		return nil
	}
	// Unlike EXISTS, these subqueries cannot be turned into a join that reads a whole table.
	const query = `SELECT account, key, name FROM unnest(?::bigint[], ?::text[], ?::text[]) AS asked (account, key, name)
		WHERE CASE WHEN key <> ''
			THEN (SELECT id FROM events WHERE idempotency_key = key AND account_id = account)
			ELSE (SELECT event_id FROM event_aliases WHERE account_id = account AND alias = name) END IS NULL`
	take := func(found []dedupeKey) {
		unused := storage.PerTx[unusedNames](tx)
		unused.names = make(map[dedupeKey]bool, len(found))
		for _, name := range found {
			unused.names[name] = true
		}
	}
	fields := func(n *dedupeKey) []any { return []any{&n.account, &n.key, &n.alias} }
	return storage.PrefetchRows(tx, take, fields, query, accounts, keys, aliases)
}

// markUsed must be called for each event that is inserted.
func markUsed(tx *storage.Tx, e *Event, idem Idempotency) {
	for _, name := range uniqueNames(e, idem) {
		delete(storage.PerTx[unusedNames](tx).names, name)
	}
}
