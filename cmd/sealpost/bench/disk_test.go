package bench

import (
	"testing"
	"time"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// askDatabase returns the one number that a query finds.
func askDatabase(b *testing.B, storage server.Storage, query string) (n float64) {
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
		return askDatabase(b, storage, "SELECT CAST(pg_database_size(current_database()) AS float)")
	}
	return askDatabase(b, storage, "SELECT 1.0 * page_count * page_size FROM pragma_page_count, pragma_page_size")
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
		data := askDatabase(b, storage, "SELECT CAST(sum(size) AS float) FROM events")
		return (databaseBytes(b, storage) - empty - data) / float64(l.events)
	}
	detailed := busy
	detailed.detailed = true
	for what, l := range map[string]load{"mostly padding": busy, "35 values": detailed} {
		now, released := beyondData(Binary(b), l), beyondData(Released(b, "sealpost"), l)
		row("Disk for each delivered event, beyond its data; 1 KB, "+what, "0.6 times or less",
			"%.0f bytes; %.2f times the release's %.0f", now, now/released, released)
	}
}
