package systemtest

import (
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/stdlib"
	"github.com/riverqueue/river/riverdriver/riverdatabasesql"
	"github.com/riverqueue/river/rivermigrate"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/secretbox"
)

const BlockedSessionsQuery = "SELECT count(*) FROM pg_locks WHERE pg_backend_pid() = ANY(pg_blocking_pids(pid))"

// SkipUnlessPostgres skips the test unless TEST_DATABASE is postgres.
func SkipUnlessPostgres(t *testing.T) {
	t.Helper()
	if !OnPostgres() {
		t.Skip("this test belongs to the run with TEST_DATABASE=postgres")
	}
}

// SharedStorage is an installation that several nodes can share.
func SharedStorage(t *testing.T, database string) server.Storage {
	return server.Storage{Data: t.TempDir(), Database: database, MasterKey: secretbox.NewKey().Encode()}
}

// StartClusterWithAppRole starts a server with a database that belongs to the role app, and returns app's URL for it.
func StartClusterWithAppRole(t *testing.T) (_ *Cluster, database string) {
	t.Helper()
	cluster := StartCluster(t)
	Exec(t, cluster.URL, "CREATE ROLE app LOGIN; ALTER DATABASE postgres OWNER TO app")
	return cluster, strings.Replace(cluster.URL, "postgres@", "app@", 1)
}

// OtherRiverUser is another program that uses River. If Sealpost's leader saw its jobs, it would discard or delete them.
type OtherRiverUser struct {
	Session
	schema string
}

func NewOtherRiverUser(t *testing.T, database, schema string) OtherRiverUser {
	t.Helper()
	other := OtherRiverUser{NewSession(t, database), schema}
	other.Do("CREATE SCHEMA IF NOT EXISTS " + schema)
	config := other.Config()
	config.RuntimeParams = map[string]string{
		"search_path": schema, "client_encoding": "UTF8", "standard_conforming_strings": "on", "datestyle": "ISO", "statement_timeout": "0", "lock_timeout": "0",
	}
	pool := stdlib.OpenDB(*config)
	defer pool.Close()
	migrator, err := rivermigrate.New(riverdatabasesql.New(pool), nil)
	Must(t, err)
	_, err = migrator.Migrate(t.Context(), rivermigrate.DirectionUp, nil)
	Must(t, err)
	return other
}

func (o OtherRiverUser) AddJobs() {
	o.Do(`INSERT INTO ` + o.schema + `.river_job (state, kind, queue, args, attempt, max_attempts, attempted_at, finalized_at) VALUES
		('running', 'export', 'default', '{}', 1, 25, now() - interval '2 hours', NULL),
		('available', 'mail', 'mail', '{}', 0, 25, NULL, NULL),
		('completed', 'export', 'default', '{}', 1, 25, now() - interval '20 hours', now() - interval '20 hours')`)
}

// CheckUntouched waits for Sealpost's leader to run, and checks that the other program's jobs are unchanged.
func (o OtherRiverUser) CheckUntouched(t *testing.T, ownSchema string) {
	t.Helper()
	Eventually(t, "a leader in Sealpost's own tables", func() bool { return o.Count("SELECT count(*) FROM "+ownSchema+".river_leader") == 1 })
	Settle()
	table := o.schema + ".river_job"
	if kept := o.Count("SELECT count(DISTINCT state) FROM " + table + " WHERE max_attempts = 25 AND args = '{}' AND state IN ('running', 'available', 'completed')"); kept != 3 {
		t.Errorf("%d of the other program's 3 jobs are as they were", kept)
	}
	if strays := o.Count("SELECT count(*) FROM " + table + " WHERE finalized_at IS NULL AND kind IN ('lane', 'deliver')"); strays > 0 {
		t.Errorf("%d of Sealpost's jobs are in the other program's table", strays)
	}
}

// ForbidCancelRequests fails the test if one is sent through the relay. It could crash PgBouncer.
func ForbidCancelRequests(t *testing.T, relay *Relay) {
	t.Helper()
	const cancelRequest = "\x00\x00\x00\x10\x04\xd2\x16\x2e"
	relay.ForgetAt(cancelRequest)
	t.Cleanup(func() {
		if Settle(); relay.Sprung() {
			t.Error("a cancel request was sent")
		}
	})
}

// FullPool returns a URL for the database that leads to a PgBouncer with no free connection, and forbids cancel requests.
func FullPool(t *testing.T, database string) string {
	t.Helper()
	pooler := StartPgBouncer(t, database, "pool_mode = transaction\ndefault_pool_size = 1")
	relay, through := RelayURL(t, pooler)
	NewSession(t, through).Do("BEGIN") // by way of the relay, because it would bypass the pooler
	ForbidCancelRequests(t, relay)
	return through
}

// CheckResetEndsAWait breaks the relay's connections once a statement waits for the session's lock. The statement
// must then end without a cancel request.
func CheckResetEndsAWait(t *testing.T, relay *Relay, locks Session) {
	t.Helper()
	const waiting = "FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY (pg_blocking_pids(pid))"
	var pid int
	Eventually(t, "a statement to wait", func() bool {
		pid = locks.Count("SELECT coalesce(min(pid), 0) " + waiting)
		return pid != 0
	})
	ForbidCancelRequests(t, relay)
	relay.Reset()
	Eventually(t, "the statement to end", func() bool { return locks.Count("SELECT count(*) "+waiting+" AND pid = "+strconv.Itoa(pid)) == 0 })
}
