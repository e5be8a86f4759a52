package delivery

import "github.com/sealpost/sealpost/models/internal/storage"

// An idempotency key or an alias is nearly always new. Finding that out for each event would cost a
// round trip to PostgreSQL, which all accounts wait for. So a group asks about all of them at once.

// uniqueName is an event's key or its alias. The other is empty.
type uniqueName struct {
	account    int64
	key, alias string
}

func uniqueNames(e *Event, once Idempotency) (names []uniqueName) {
	if once.Key != nil {
		names = append(names, uniqueName{account: e.AccountID, key: *once.Key})
	}
	if e.Alias != "" {
		names = append(names, uniqueName{account: e.AccountID, alias: e.Alias})
	}
	return names
}

// unusedNames holds those of the group's names that no event has. On SQLite it stays empty.
type unusedNames struct{ names map[uniqueName]bool }

// knownUnused is false for a name that has to be looked up by itself.
func knownUnused(tx *storage.Tx, name uniqueName) bool {
	return storage.Attached[unusedNames](tx).names[name]
}

func readUnusedAhead(tx *storage.Tx, publishes []publishHint) error {
	var accounts []int64
	var keys, aliases []string
	for _, publish := range publishes {
		for _, name := range publish.names {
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
	take := func(found []uniqueName) {
		unused := storage.Attached[unusedNames](tx)
		unused.names = make(map[uniqueName]bool, len(found))
		for _, name := range found {
			unused.names[name] = true
		}
	}
	fields := func(n *uniqueName) []any { return []any{&n.account, &n.key, &n.alias} }
	return storage.PrefetchRows(tx, take, fields, query, accounts, keys, aliases)
}

// noteUsed must be called for each event that is inserted.
func noteUsed(tx *storage.Tx, e *Event, once Idempotency) {
	for _, name := range uniqueNames(e, once) {
		delete(storage.Attached[unusedNames](tx).names, name)
	}
}
