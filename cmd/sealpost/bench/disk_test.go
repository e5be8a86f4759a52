package bench

import (
	"fmt"
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// queryNumber returns the one number that a query finds.
func queryNumber(b *testing.B, storage server.Storage, query string) (n float64) {
	b.Helper()
	db, err := storage.Connect(b.Context())
	Must(b, err)
	defer db.Close()
	Must(b, db.Read.NewRaw(query).Scan(b.Context(), &n))
	return n
}

// databaseBytes includes free space within the files, and leaves out the write-ahead log.
func databaseBytes(b *testing.B, storage server.Storage) float64 {
	b.Helper()
	if OnPostgres() {
		return queryNumber(b, storage, "SELECT CAST(pg_database_size(current_database()) AS float)")
	}
	return queryNumber(b, storage, "SELECT 1.0 * page_count * page_size FROM pragma_page_count, pragma_page_size")
}

// printTables shows the bytes for each event of the tables that grow with the history, each with its indexes.
func printTables(b *testing.B, storage server.Storage, events int) {
	b.Helper()
	query := "SELECT 1.0 * sum(pgsize) FROM dbstat JOIN sqlite_schema USING (name) WHERE tbl_name = '%s'"
	if OnPostgres() {
		query = "SELECT CAST(pg_total_relation_size('%s') AS float)"
	}
	for _, table := range []string{"events", "event_terms", "deliveries", "attempts", "search_index"} {
		fmt.Printf("%6.0f bytes in %s\n", queryNumber(b, storage, fmt.Sprintf(query, table))/float64(events), table)
	}
}

// BenchmarkDisk takes one round, since sizes do not drift.
func BenchmarkDisk(b *testing.B) {
	beyondData := func(program string, l load) float64 {
		storage := NewStorage(b)
		p := ServeWith(b, program, storage)
		empty := databaseBytes(b, storage)
		l.run(b, p)
		time.Sleep(8 * time.Second) // for the search index
		p.Stop()
		if program == Binary(b) {
			printTables(b, storage, l.events)
		}
		data := queryNumber(b, storage, "SELECT CAST(sum(size) AS float) FROM events")
		return (databaseBytes(b, storage) - empty - data) / float64(l.events)
	}
	detailed := busy
	detailed.detailed = true
	for _, c := range []struct {
		what string
		load load
	}{{"mostly padding", busy}, {"35 values", detailed}} {
		now := beyondData(Binary(b), c.load)
		released := beyondData(Released(b, "sealpost"), c.load)
		row("Disk for each delivered event, beyond its data; 1 KB, "+c.what, "1.05 times or less",
			"%.0f bytes; %.2f times the release's %.0f", now, now/released, released)
	}
}
