package postgres_test

import (
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestPostgresCompressesWithLZ4UnlessItsOperatorHasChosen(t *testing.T) {
	t.Parallel()
	storage, receiver := SQLiteStorage(t), NewReceiver(t)
	storage.Database = NewPostgres(t)
	data := `{"pad":"` + strings.Repeat("large ", 10_000) + `"}`
	for i, want := range []string{"lz4", "pglz"} {
		p := Serve(t, storage)
		account := p.API.Account(want)
		account.Webhook(receiver.URL)
		account.Publish("test.event", data)
		if !strings.Contains(string(receiver.Await(i + 1)[i].Body), data) {
			t.Errorf("the data did not arrive whole with %s", want)
		}
		p.Stop()

		var got string
		const query = "SELECT pg_column_compression(data) FROM events ORDER BY id DESC LIMIT 1"
		Must(t, Connect(t, storage).Read.NewRaw(query).Scan(t.Context(), &got))
		if got != want {
			t.Errorf("the event was compressed with %s, want %s", got, want)
		}
		Exec(t, storage.Database, setDefault("default_toast_compression = pglz"))
		if ThroughPgBouncer() { // its sessions keep the old default
			storage.Database = StartPgBouncer(t, storage.Database, StrictTransactionPooling)
		}
	}
}
