package postgres_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models/database"
)

// With TEST_PGBOUNCER, all tests go through PgBouncer. These are about what only a pooler can get wrong.

// otherClient is another program that uses the same pool. query returns the first value of the last statement.
func otherClient(t *testing.T, pooled string) (query func(string) string) {
	t.Helper()
	conn, err := pgconn.Connect(t.Context(), pooled+"&application_name=other")
	Must(t, err)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return func(statements string) string {
		t.Helper()
		results, err := conn.Exec(t.Context(), statements).ReadAll()
		Must(t, err)
		return string(results[len(results)-1].Rows[0][0])
	}
}

func TestEveryModeOfPgBouncer(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	_, database := StartClusterWithAppRole(t)
	storage := SharedStorage(t, StartPgBouncer(t, database, "pool_mode = statement"))
	ServeCommand(storage).Start(t).Wait().Want(t, 1, "pooled by statement", "pool_mode = transaction")

	// The poolers keep their sessions, so a lock that is left in one would block the next start.
	for _, storage.Database = range []string{StartPgBouncer(t, database, "pool_mode = transaction"), StartPgBouncer(t, database, "pool_mode = session"), database} {
		p := Serve(t, storage)
		CheckDelivery(t, p)
		p.Stop()
		Lacks(t, p.Output(), "level=ERROR")
	}
}

func TestAFullPoolIsNamed(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	// A command could exit before it has sent the cancel request that FullPool forbids.
	_, err := database.OpenPostgres(t.Context(), FullPool(t, NewPostgres(t)))
	Contains(t, fmt.Sprint(err), "its pool has a free connection")
}

func TestAbandonedStatementEndsWithoutACancelRequest(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	database := NewPostgres(t)
	relay, through := RelayURL(t, StartPgBouncer(t, database, StrictTransactionPooling))
	api := Serve(t, SharedStorage(t, through)).API.Account("acme")
	locks := NewSession(t, database)
	locks.Do("BEGIN; LOCK TABLE certificates")
	go func() { _, _ = api.Try("GET", "/certificates", "") }()
	CheckResetEndsAWait(t, relay, locks)
}

func TestNothingIsLeftInAPoolersSessions(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	const sessions = 4
	const state = `BEGIN; SELECT concat((SELECT string_agg(name || '=' || setting, ' ' ORDER BY name) FROM pg_settings WHERE context = 'user' AND name NOT LIKE 'plpgsql.%'),
		(SELECT count(*) FROM pg_prepared_statements), (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'), current_user)`
	_, database := StartClusterWithAppRole(t)
	storage := SharedStorage(t, StartPgBouncer(t, database, "pool_mode = transaction\ndefault_pool_size = 4"))
	first := otherClient(t, storage.Database)
	fresh := first(state)
	first("COMMIT; SELECT 1")

	p := Serve(t, storage)
	CheckDelivery(t, p)
	p.API.Account("busy").PublishMany(200)
	RunOn(t, storage, "rekey", "--new-data-key", "--new-master-key", storage.MasterKey).Want(t, 0)
	p.Stop()
	for range sessions { // each stays in its transaction, so the next gets another session
		if got := otherClient(t, storage.Database)(state); got != fresh {
			t.Errorf("a session had\n%s\nand now has\n%s", fresh, got)
		}
	}
}

// The watchdog ends the transaction of a connection that it has lost. That connection's earlier sessions have other clients by now.
func TestWatchdogSparesAPoolersOtherClients(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	_, database := StartClusterWithAppRole(t)
	pooled := StartPgBouncer(t, database, "pool_mode = transaction")
	p, api, relay, receiver := serveThroughRelay(t, pooled)
	api.PublishMany(50)
	api.Drain()
	var others []func(string) string
	for range 8 {
		others = append(others, otherClient(t, pooled))
		others[len(others)-1]("BEGIN; SELECT 1")
	}

	relay.ForgetAfter("lost.transaction")
	api.With("Idempotency-Key", "lost.transaction").Post("/events", EmptyEvent).Want(503)
	AwaitPublishing(t, api)
	receiver.Exactly(50 + 1)
	Contains(t, p.Output(), "went silent")
	for _, query := range others {
		query("SELECT 1")
	}
}
