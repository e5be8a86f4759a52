package delivery

import "github.com/sealpost/sealpost/models/internal/storage"

// checkAliasIsFree rejects an alias that one of the account's stored events already has.
func checkAliasIsFree(tx *storage.Tx, e Event) error {
	if e.Alias == "" || knownUnused(tx, uniqueName{account: e.AccountID, alias: e.Alias}) {
		return nil
	}
	const query = "SELECT id, nonce FROM events WHERE id = (SELECT event_id FROM event_aliases WHERE account_id = ? AND alias = ?)"
	found, err := storage.Collect(tx.Conn, func(e *Event) []any { return []any{&e.ID, &e.Nonce} }, query, e.AccountID, e.Alias)
	if err != nil || len(found) == 0 {
		return err
	}
	return storage.Errorf(storage.Conflict, "uid: the event %s was already published as %q", found[0].UID(), e.Alias)
}

// insertAlias overwrites a stale row: during an upgrade, an older node prunes events but not their aliases.
func insertAlias(tx *storage.Tx, e *Event) error {
	if e.Alias == "" {
		return nil
	}
	return tx.ExecDeferred(`INSERT INTO event_aliases (account_id, alias, event_id) VALUES (?,?,?)
		ON CONFLICT (account_id, alias) DO UPDATE SET event_id = excluded.event_id`, e.AccountID, e.Alias, e.ID)
}
