package servertest

import (
	"database/sql"
	"testing"

	"github.com/sealpost/sealpost/models/database"
)

// Row is a row of a table, as text by column. A NULL is left out.
type Row struct {
	Table  string
	Values map[string]string
}

// EveryRow reads the whole database, its jobs first.
func EveryRow(t testing.TB, db *database.DB) (all []Row) {
	t.Helper()
	for _, table := range append([]string{"river_job"}, database.Tables...) {
		all = append(all, rowsOf(t, db, table)...)
	}
	return all
}

func rowsOf(t testing.TB, db *database.DB, table string) (all []Row) {
	t.Helper()
	rows, err := db.Read.QueryContext(t.Context(), "SELECT * FROM "+table)
	Must(t, err)
	defer rows.Close()
	columns, err := rows.Columns()
	Must(t, err)
	values, targets := make([]sql.NullString, len(columns)), make([]any, len(columns))
	for i := range values {
		targets[i] = &values[i]
	}
	for rows.Next() {
		Must(t, rows.Scan(targets...))
		row := Row{Table: table, Values: map[string]string{}}
		for i, value := range values {
			if value.Valid {
				row.Values[columns[i]] = value.String
			}
		}
		all = append(all, row)
	}
	Must(t, rows.Err())
	return all
}
