package database

import (
	"encoding/json"
	"strconv"
	"strings"
)

// Rebind turns the ? placeholders of a query into the database's own. Results are cached forever, so the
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

// InList returns SQL that follows a column and tests it against a list of ids, and its one argument.
// Unlike IN (?, ?, …), the SQL is the same for any length.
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
		return " = ANY(ARRAY(SELECT unnest(CAST(? AS text[]))))", texts // the subquery hides the length, which would cause a new plan each time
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

// Lower returns SQL that lower-cases the ASCII letters of a text. In a Turkish locale, plain lower turns I into ı.
func Lower(text string) string { return "lower(replace(" + text + ", 'I', 'i'))" }
