package postgres_test

import (
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestOtherProgramsJobsAreLeftAlone(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	database := WithoutPgBouncer(t, NewPostgres(t)) // which rejects a search_path
	other := NewOtherRiverUser(t, database, "other")
	other.AddJobs()
	other.Do("CREATE SCHEMA hooks; CREATE TABLE other.users (name text); CREATE TABLE other.bun_migrations (name text)")
	CheckDelivery(t, Serve(t, SharedStorage(t, database+"&search_path=hooks,other")))
	other.CheckUntouched(t, "hooks")
}

func TestOtherProgramsLocksHoldUpNothing(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	database := NewPostgres(t)
	NewSession(t, database).Do("SELECT pg_advisory_lock(n), pg_advisory_lock(0, n), pg_advisory_lock(1, n) FROM generate_series(0, 9) AS n")
	CheckDelivery(t, Serve(t, SharedStorage(t, database)))
}

func TestTwoInstallationsInOneDatabase(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	database := WithoutPgBouncer(t, NewPostgres(t)) // which rejects a search_path
	Exec(t, database, "CREATE SCHEMA one; CREATE SCHEMA two")
	one, two := SharedStorage(t, database+"&search_path=one"), SharedStorage(t, database+"&search_path=two,one")
	first := Serve(t, one)
	first.API.Account("acme")

	// The first has every lock that it could have, and the accounts of both have the same ids.
	db := Connect(t, one)
	Must(t, db.Exclusively(t.Context(), func() error {
		held := NewSession(t, one.Database)
		held.Do("SELECT pg_advisory_lock('commit_marks'::regclass::oid::int, n) FROM generate_series(0, 9) AS n")
		defer held.Do("SELECT pg_advisory_unlock_all()")
		second := Serve(t, two)
		second.API.In("acme").Do("GET", "", "").Want(404)
		CheckDelivery(t, second)
		first.API.In("acme").Post("/events", EmptyEvent).Want(503)
		return nil
	}))
	CheckDelivery(t, first)
}
