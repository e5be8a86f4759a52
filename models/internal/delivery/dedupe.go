package delivery

import "github.com/sealpost/sealpost/models/internal/storage"

// Looking up each event's idempotency key or alias would cost a round trip to PostgreSQL inside the shared writer.
// So those of the whole group are prefetched.

// dedupeKey is an idempotency key or an alias.
type dedupeKey struct {
	account int64
	name    string
}

// keyOwner is the event that has an idempotency key. Only the fields of keyOwnerFields are set.
type keyOwner struct {
	Event
	digest []byte
}

const keyOwnerColumns = "id, nonce, type, alias, channels, delivery_count, created_at, size, digest"

func keyOwnerFields(o *keyOwner) []any {
	return []any{&o.ID, &o.Nonce, &o.Type, &o.Alias, &o.Channels, &o.DeliveryCount, (*int64)(&o.CreatedAt), &o.Size, &o.digest}
}

// prefetchedNames is empty on SQLite. A name that it lacks needs a query of its own.
type prefetchedNames struct {
	// owners has nil for a key that no event has.
	owners      map[dedupeKey]*keyOwner
	freeAliases map[dedupeKey]bool
}

func prefetchNames(tx *storage.Tx, publishes []*Publication) error {
	known := storage.PerTx[prefetchedNames](tx)
	known.owners, known.freeAliases = map[dedupeKey]*keyOwner{}, map[dedupeKey]bool{}
	for _, p := range publishes {
		if p.idem.Key != nil {
			known.owners[dedupeKey{p.event.AccountID, *p.idem.Key}] = nil
		}
		if p.event.Alias != "" {
			known.freeAliases[dedupeKey{p.event.AccountID, p.event.Alias}] = true
		}
	}
	if err := prefetchOwners(tx, known.owners); err != nil {
		return err
	}
	return prefetchAliases(tx, known.freeAliases)
}

// forEachAsked takes the arrays of askedArrays, and is followed by a subquery. With a LIMIT, that cannot be turned into a
// join that reads a whole table.
const forEachAsked = " FROM unnest(?::bigint[], ?::text[]) AS asked (account, name) CROSS JOIN LATERAL "

func askedArrays[V any](asked map[dedupeKey]V) (accounts []int64, names []string) {
	for key := range asked {
		accounts = append(accounts, key.account)
		names = append(names, key.name)
	}
	return accounts, names
}

func prefetchOwners(tx *storage.Tx, owners map[dedupeKey]*keyOwner) error {
	if len(owners) == 0 {
		return nil
	}
	type row struct {
		key   dedupeKey
		owner keyOwner
	}
	const query = "SELECT account, name, " + keyOwnerColumns + forEachAsked +
		"(SELECT " + keyOwnerColumns + " FROM events WHERE idempotency_key = name AND account_id = account LIMIT 1) AS owner"
	take := func(found []row) {
		for i := range found {
			owners[found[i].key] = &found[i].owner
		}
	}
	fields := func(r *row) []any { return append([]any{&r.key.account, &r.key.name}, keyOwnerFields(&r.owner)...) }
	accounts, names := askedArrays(owners)
	return storage.PrefetchRows(tx, take, fields, query, accounts, names)
}

func prefetchAliases(tx *storage.Tx, free map[dedupeKey]bool) error {
	if len(free) == 0 {
		return nil
	}
	const query = "SELECT account, name" + forEachAsked + "(SELECT FROM event_aliases WHERE account_id = account AND alias = name LIMIT 1) AS used"
	take := func(used []dedupeKey) {
		for _, key := range used {
			delete(free, key)
		}
	}
	accounts, names := askedArrays(free)
	return storage.PrefetchRows(tx, take, func(k *dedupeKey) []any { return []any{&k.account, &k.name} }, query, accounts, names)
}

// findKeyOwner returns nil if no event has the key.
func findKeyOwner(tx *storage.Tx, key dedupeKey) (*keyOwner, error) {
	if owner, known := storage.PerTx[prefetchedNames](tx).owners[key]; known {
		return owner, nil
	}
	const query = "SELECT " + keyOwnerColumns + " FROM events WHERE idempotency_key = ? AND account_id = ?"
	found, err := storage.Collect(tx.Conn, keyOwnerFields, query, key.name, key.account)
	if err != nil || len(found) == 0 {
		return nil, err
	}
	return &found[0], nil
}

// markUsed must be called for each event that is inserted.
func markUsed(tx *storage.Tx, e *Event, idem Idempotency) {
	known := storage.PerTx[prefetchedNames](tx)
	delete(known.freeAliases, dedupeKey{e.AccountID, e.Alias})
	if idem.Key != nil && known.owners != nil {
		owner := Event{ID: e.ID, Nonce: e.Nonce, Type: e.Type, Alias: e.Alias, Channels: e.Channels, DeliveryCount: e.DeliveryCount, CreatedAt: e.CreatedAt, Size: e.Size}
		known.owners[dedupeKey{e.AccountID, *idem.Key}] = &keyOwner{owner, idem.Digest}
	}
}
