package database

import (
	"encoding/json"
	"strconv"
	"strings"
)

// Rebind turns the ? placeholders of a query into the database's own. Results are kept, so the
// query must come from a small, fixed set.
func (db *DB) Rebind(query string) string {
	if !db.Postgres() {
		return query
	}
	if known, ok := db.rebound.Load(query); ok {
		return known.(string)
	}
	parts := strings.Split(query, "?")
	for i := range len(parts) - 1 {
		parts[i] += "$" + strconv.Itoa(i+1)
	}
	rebound := strings.Join(parts, "")
	db.rebound.Store(query, rebound)
	return rebound
}

// InList returns the right-hand side of a comparison with a list of ids, and its one argument. Unlike
// an IN list, its text is the same for any length.
func (db *DB) InList(ids []int64) (string, any) {
	if db.Postgres() {
		return " = ANY(?)", ids
	}
	list, _ := json.Marshal(ids) // integers always encode
	return " IN (SELECT value FROM json_each(?))", string(list)
}

// InTextList is InList for texts.
func (db *DB) InTextList(texts []string) (string, any) {
	if db.Postgres() {
		return " = ANY(ARRAY(SELECT unnest(CAST(? AS text[]))))", texts // with its length in view, the query is planned anew each time
	}
	list, _ := json.Marshal(texts) // strings always encode
	return " IN (SELECT value FROM json_each(?))", string(list)
}

// InHexList is InList for bytes, each given in hex.
func (db *DB) InHexList(texts []string) (string, any) {
	_, list := db.InTextList(texts)
	if db.Postgres() {
		return " = ANY(ARRAY(SELECT decode(unnest(CAST(? AS text[])), 'hex')))", list
	}
	return " IN (SELECT unhex(value) FROM json_each(?))", list
}

// InByteOrder returns a text column for an ORDER BY that gives the same order whatever the database's locale.
func (db *DB) InByteOrder(column string) string {
	if db.Postgres() {
		return column + ` COLLATE "C"`
	}
	return column
}

// Lower is SQL that makes the ASCII letters of a text small. Plain lower would not do in a Turkish locale, where I becomes ı.
func Lower(text string) string { return "lower(replace(" + text + ", 'I', 'i'))" }
