package postgres_test

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/seeded"
)

// setDefault returns the statement that changes a setting for all new sessions in its database.
func setDefault(setting string) string {
	return `DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET ', current_database()) || $s$` + setting + `$s$; END $$`
}

// A lane that ends must see the event that another node has just added to it.
func TestStricterIsolationStrandsNoEvent(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	const accounts, events = 12, 20
	storage, receiver := SharedStorage(t, NewPostgres(t)), NewReceiver(t)
	Exec(t, storage.Database, setDefault("default_transaction_isolation = 'repeatable read'"))
	nodes := []*Process{Serve(t, storage), Serve(t, storage)}
	var publishers sync.WaitGroup
	for i := range accounts {
		account := fmt.Sprint("account", i)
		nodes[0].API.Account(account).Webhook(receiver.URL, `"ordered":true`)
		for _, node := range nodes {
			publishers.Go(func() {
				for range events {
					if r, err := node.API.In(account).Try("POST", "/events", EmptyEvent); err != nil || r.Status != 202 {
						t.Errorf("publish: %d %s %v", r.Status, r.Body, err)
					}
					time.Sleep(rand.N(20 * time.Millisecond))
				}
			})
		}
	}
	publishers.Wait()
	receiver.Exactly(accounts * events * len(nodes))
}

var awkwardDefaults = []string{
	"array_nulls = off", "bytea_output = escape", "client_encoding = 'LATIN1'", "client_min_messages = debug5", "datestyle = 'SQL, DMY'",
	"default_transaction_isolation = serializable", "enable_indexscan = off", "enable_nestloop = off", "exit_on_error = on",
	"extra_float_digits = -15", "idle_in_transaction_session_timeout = 1", "idle_session_timeout = '3s'", "intervalstyle = sql_standard",
	"lock_timeout = 1", "quote_all_identifiers = on", "standard_conforming_strings = off", "statement_timeout = '2500ms'",
	"synchronous_commit = off", "timezone = 'Pacific/Chatham'", "transform_null_equals = on",
}

// watchSettings fails any write to one of these tables whose session has kept a default that would harm it.
const watchSettings = `CREATE FUNCTION watch_settings() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
		ASSERT current_setting('synchronous_commit') = 'on', 'a commit might be lost';
		ASSERT current_setting('transaction_isolation') = 'read committed', 'a lock would protect nothing';
		ASSERT current_setting('statement_timeout') = '0', 'a long statement would fail';
		RETURN NULL; END $$;
	DO $$ DECLARE name text; BEGIN FOREACH name IN ARRAY '{events,deliveries,users,settings,river_job}'::text[] LOOP
		EXECUTE format('CREATE TRIGGER watch AFTER INSERT OR UPDATE ON %I EXECUTE FUNCTION watch_settings()', name);
	END LOOP; END $$`

// The first case has every default, and the others some.
func TestRuleNoDefaultOfTheDatabaseChangesACommand(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	share := 1.0
	seeded.Run(t, 2, func(t *testing.T, r *rand.Rand) {
		const text = `Größe \\ 'é' 請求書`
		const data = `{"text":"` + text + `","word":"Größe"}`
		storage, receiver := SQLiteStorage(t), NewReceiver(t)
		p := Serve(t, storage)
		webhook := p.API.Account("acme").Webhook(receiver.URL, `"description":"`+text+`"`)
		first := p.API.In("acme").Publish("a", data)
		p.API.In("acme").Drain()
		copied := p.API.In("acme").Get("/events/" + first).Body
		p.Stop()

		target := NewPostgres(t)
		owner := NewSession(t, target)
		for _, setting := range awkwardDefaults {
			if ThroughPgBouncer() { // these two reach the pooler's sessions between Sealpost's transactions, where it has no say
				setting = strings.NewReplacer("'3s'", "'1h'", "'2500ms'", "'30s'").Replace(setting)
			}
			if r.Float64() < share {
				owner.Do(setDefault(setting))
			}
		}
		share = 0.5
		Run(t, "copy", "--data", storage.Data, "--to", target).Want(t, 0, "as many rows")
		owner.Do(watchSettings)
		storage.Database = target
		RunOn(t, storage, "user", "add", "--email", "me@example.com", "--role", "admin", "--password-stdin").Want(t, 0)
		RunOn(t, storage, "rekey", "--new-data-key").Want(t, 0)

		p = Serve(t, storage)
		api := p.API.In("acme")
		if got := api.Get("/events/" + first).Body; got != copied {
			t.Errorf("the event was %s and is %s", copied, got)
		}
		time.Sleep(3500 * time.Millisecond) // outlasts the idle times
		second := api.Publish("a", data)
		CheckSignature(t, webhook.Secret, receiver.Await(2)[1])
		api.Drain()
		api.Get("/events?q=gr%C3%B6%C3%9Fe").Has("data.#.id", fmt.Sprintf("[%q,%q]", second, first))
		api.Do("PATCH", webhook.Path, `{"description":"`+text+`!"}`).Has("description", `Größe \ 'é' 請求書!`)
		NewVisitor(t, p.URL).SignIn("me@example.com").Crawl("/overview")
		p.Stop()
		slowStart := `level=WARN msg="still waiting for the database` // which a busy machine causes
		Lacks(t, strings.ReplaceAll(p.Output(), slowStart, ""), "level=ERROR", "level=WARN")
	})
}

func TestUnfitDatabaseIsRejectedWithARemedyThatWorks(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	for _, c := range []struct {
		name string
		// misconfigure runs as the superuser, as does the statement that the pattern remedy finds in the rejection.
		misconfigure, cause, remedy string
		// The URL gets these changes, as pairs of old and new text, before the start and after the remedy.
		before, after []string
	}{
		{
			name: "encoding", misconfigure: "CREATE DATABASE plain OWNER app ENCODING 'SQL_ASCII' TEMPLATE template0", cause: "has the encoding SQL_ASCII",
			remedy: `CREATE DATABASE .*template0`, before: []string{"/postgres?", "/plain?"}, after: []string{"/plain?", "/plain_utf8?"},
		},
		{
			name: "missing schema", misconfigure: "SELECT", cause: `"my-hooks", which does not exist`,
			remedy: `CREATE SCHEMA .*"app"`, before: []string{"?", "?search_path=My-Hooks,public&"},
		},
		{
			name: "closed schema", misconfigure: `CREATE SCHEMA "A, b"; ALTER ROLE app SET search_path = "A, b", public`, cause: "may not use the schema",
			remedy: `GRANT .*"app"`,
		},
		{
			name: "names are taken", misconfigure: "CREATE TABLE users (name text)", cause: "another program's tables with names that Sealpost needs (users)",
			remedy: `CREATE SCHEMA .*"app"`, after: []string{"?", "?search_path=sealpost&"},
		},
		{
			name: "no rights", misconfigure: "ALTER DATABASE postgres OWNER TO postgres", cause: "may not create tables",
			remedy: `CREATE SCHEMA .*"app"`, after: []string{"?", "?search_path=sealpost&"},
		},
		{
			name: "no foreign keys", misconfigure: "ALTER ROLE app IN DATABASE postgres SET session_replication_role = replica", cause: "turns off foreign keys",
			remedy: `ALTER ROLE .*origin`,
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			cluster, database := StartClusterWithAppRole(t)
			Exec(t, cluster.URL, c.misconfigure)
			storage := SharedStorage(t, strings.NewReplacer(c.before...).Replace(database))
			rejection := ServeCommand(storage).Start(t).Wait().Want(t, 1, c.cause)
			RunOn(t, storage, "user", "reset", "--email", "me@example.com").Want(t, 1, c.cause)

			Exec(t, cluster.URL, regexp.MustCompile(c.remedy).FindString(rejection.Output))
			storage.Database = strings.NewReplacer(c.after...).Replace(storage.Database)
			CheckDelivery(t, Serve(t, storage))
		})
	}
}

func TestInstallationIsNotOverlooked(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	cluster, database := StartClusterWithAppRole(t)
	Exec(t, database, "CREATE SCHEMA hooks")
	storage := SharedStorage(t, database+"&search_path=hooks")
	Serve(t, storage).Stop()
	refused := func(database, cause string) {
		t.Helper()
		storage.Database = database
		ServeCommand(storage).Start(t).Wait().Want(t, 1, cause)
	}
	refused(database, `has an installation in the schema "hooks"`)
	refused(database+"&search_path=hoks", `has an installation in the schema "hooks"`)
	refused(StartPgBouncer(t, storage.Database, "pool_mode = session"), "does not pass on the URL's search_path")
	refused(StartPgBouncer(t, storage.Database, "pool_mode = session\nignore_startup_parameters = search_path"), "does not pass on the URL's search_path")

	Exec(t, cluster.URL, "ALTER ROLE app IN DATABASE postgres SET search_path = hooks")
	storage.Database = StartPgBouncer(t, database, "pool_mode = session")
	Serve(t, storage).Stop()
	Exec(t, cluster.URL, "REASSIGN OWNED BY app TO postgres; GRANT USAGE ON SCHEMA hooks TO app") // as after a restore by the superuser
	refused(database, "may not write to Sealpost's tables")
}

func TestReadOnlyDefaultIsRejected(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	database := NewPostgres(t)
	Exec(t, database, setDefault("default_transaction_read_only = on"))
	ServeCommand(SharedStorage(t, database)).Start(t).Wait().Want(t, 1, "leave default_transaction_read_only off")
}

func TestLongWaitAtTheStartIsLogged(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	storage := SharedStorage(t, NewPostgres(t))
	Serve(t, storage).Stop()
	other := NewSession(t, storage.Database)
	other.Do("BEGIN; LOCK TABLE bun_migrations")
	p := WithShortTimeouts(ServeCommand(storage)).Start(t)
	p.Await("still waiting for the database")
	other.Do("COMMIT")
	CheckDelivery(t, p.Listening())
}

func TestFewConnections(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	for name, c := range map[string]struct {
		parameter string
		most      int
	}{
		"as the URL says":      {"&pool_max_conns=4", 4},
		"as the server grants": {"", 8},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster, database := StartClusterWithAppRole(t)
			Exec(t, cluster.URL, "ALTER ROLE app CONNECTION LIMIT 8")
			p, receiver := Serve(t, SharedStorage(t, database+c.parameter)), NewReceiver(t)
			api := p.API.Account("acme")
			api.Webhook(receiver.URL)

			// Each of these requests keeps a connection for as long as the lock lasts.
			admin := NewSession(t, cluster.URL)
			admin.Do("BEGIN; LOCK TABLE certificates")
			var readers sync.WaitGroup
			for range 20 {
				readers.Go(func() {
					if r, err := api.Try("GET", "/certificates", ""); err != nil || r.Status != 200 {
						t.Errorf("%d %s %v", r.Status, r.Body, err)
					}
				})
			}
			Eventually(t, "requests to wait", func() bool { return admin.Count(BlockedSessionsQuery) > 1 })
			Settle()
			if open := admin.Count("SELECT count(*) FROM pg_stat_activity WHERE usename = 'app'"); open > c.most {
				t.Errorf("%d connections are open", open)
			}
			admin.Do("COMMIT")
			readers.Wait()
			api.PublishMany(300)
			receiver.Exactly(300)
		})
	}
}
