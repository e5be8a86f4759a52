// Package outbox_test publishes through an outbox table in a real PostgreSQL and a real MySQL or MariaDB.
package outbox_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/models"
)

// onBoth runs a test with a platform on each database. Their default settings are ones that Sealpost must not depend on.
func onBoth(t *testing.T, test func(*testing.T, Platform)) {
	t.Parallel()
	t.Run("postgres", func(t *testing.T) {
		t.Parallel()
		p := Platform{URL: NewPostgres(t)}
		p.Connect(t).Do(`DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET default_transaction_isolation = serializable', current_database()); END $$`)
		test(t, p)
	})
	t.Run("mysql", func(t *testing.T) {
		Slow(t)
		t.Parallel()
		test(t, Platform{URL: StartMySQL(t, "--transaction-isolation=READ-UNCOMMITTED", "--autocommit=0", "--default-time-zone=+05:30", "--character-set-server=latin1")})
	})
}

type fixture struct {
	*Server
	db       PlatformConn
	acme     API
	receiver *Receiver
}

// start runs a server that reads the outbox at a URL, with an ordered webhook for the account acme.
func start(t *testing.T, p Platform, outbox string) fixture {
	s := Start(t, func(c *server.Config) { c.Outbox = outbox })
	f := fixture{Server: s, db: p.Connect(t), acme: s.API.Account("acme"), receiver: NewReceiver(t)}
	f.acme.Webhook(f.receiver.URL, `"ordered":true`)
	return f
}

func setUp(t *testing.T, p Platform) fixture { return start(t, p.CreateOutbox(t), p.URL) }

func (f fixture) awaitRows(t *testing.T, where string, want int) {
	t.Helper()
	Eventually(t, fmt.Sprint(want, " rows where ", where), func() bool { return f.db.Count("SELECT count(*) FROM sealpost_outbox WHERE "+where) == want })
}

func event(eventType string, more ...string) string {
	return InsertRow(append([]string{"account", "acme", "type", eventType, "data", "{}"}, more...)...)
}

func (f fixture) wantTypes(t *testing.T, want string) {
	t.Helper()
	var got []string
	for _, r := range f.receiver.Exactly(len(strings.Fields(want))) {
		got = append(got, r.Text("type"))
	}
	if strings.Join(got, " ") != want {
		t.Errorf("received %v, want %s", got, want)
	}
}

func TestOnlyCommittedRowsArePublished(t *testing.T) {
	onBoth(t, func(t *testing.T, p Platform) {
		f := setUp(t, p)
		slow, undone := p.Connect(t), p.Connect(t)
		slow.Do("BEGIN;" + event("slow"))
		undone.Do("BEGIN;" + event("undone"))
		f.db.Do(event("first") + event("second"))
		f.awaitRows(t, "TRUE", 0) // so the open transactions hold up neither reading nor deleting
		undone.Do("ROLLBACK")
		slow.Do("COMMIT")
		f.wantTypes(t, "first second slow")
		f.API.Get("/metrics").Want(200, "sealpost_events_accepted_total 3\n")
	})
}

func TestEveryFieldCanBeGiven(t *testing.T) {
	onBoth(t, func(t *testing.T, p Platform) {
		f := setUp(t, p)
		const data = `{"z":1.10,"a":"é🎉 <\/b> \u00e9 it's"}`
		at := "2026-03-04 14:45:02.120455+05:30"
		if p.MySQL() {
			at = strings.TrimSuffix(at, "+05:30") // the session's zone
		}
		full := InsertRow("account", " acme ", "type", "a.b", "data", "\ufeff "+data+"\r\n", "uid", "order-7", "timestamp", at, "cert_id", "12", "entity_id", "ord 9",
			"domains", `["A.example.com", "b.example.com"]`, "channels", "{eu,us}", "idempotency_key", "once")
		f.db.Do(full + full)
		if got := f.receiver.Await(1)[0].Text("data"); got != data {
			t.Errorf("the data arrived as %s", got)
		}
		f.acme.Get("/events/order-7").Has("timestamp", "2026-03-04T09:15:02.120455Z", "cert_id", "12", "entity_id", "ord 9",
			"domains", `["a.example.com","b.example.com"]`, "channels", `["eu","us"]`, "idempotency_key", "once")

		// The key is the same one as over HTTP.
		f.acme.With("Idempotency-Key", "both").Publish("both", "{}")
		f.db.Do(event("both", "idempotency_key", "both"))
		report := fmt.Sprintf(`{"kind":"certificate.issued","cert_id":7,"certificate_pem":%q}`, certtest.Root().Valid("shop.example.com").PEM)
		f.db.Do(InsertRow("account", "acme", "report", report) + InsertRow("account", "acme", "report", report))
		f.db.Do(event("late", "created_at", at, "uid", "late"))
		f.awaitRows(t, "TRUE", 0)
		f.wantTypes(t, "a.b both certificate.issued late")
		f.acme.Get("/certificates/7").Has("state", "active")
		f.acme.Get("/events/late").Has("timestamp", "2026-03-04T09:15:02.120455Z")
	})
}

func TestABadRowStaysAndHoldsUpNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, p Platform) {
		f := setUp(t, p)
		withData := func(data string) string { return InsertRow("account", "acme", "type", "a", "data", data) }
		bad := [][2]string{
			{InsertRow("account", "<b>new</b>", "type", "a", "data", "{}"), `there is no account "<b>new</b>"`},
			{InsertRow("account", "later", "type", "later", "data", "{}"), `there is no account "later"`},
			{InsertRow("account", "acme"), "type: a value is required; data: a value is required"},
			{event("two words é"), `"two words é" is not an event type`},
			{withData("{oops"), "not valid JSON, at byte 2"},
			{withData(`"{}"`), "encoded twice"},
			{event("a", "channels", `{a,NULL}`), `"" is not a name`},
			{event("a", "channels", `["team a"]`), `"team a" is not a name`},
			{withData("[1]"), "data: enter a JSON object"},
			{withData(`{"a":` + strings.Repeat("[", 70) + strings.Repeat("]", 70) + "}"), "too deep"},
			{withData(`{"a":"` + strings.Repeat("x", 3<<20) + `"}`), "the limit is 1 MiB"},
			{event("a", "uid", "taken"), "was already published"},
			{event("a", "idempotency_key", "taken"), "idempotency_key: this key was already used"},
			{event("a", "cert_id", strings.Repeat("9", 200)), "cert_id: an id is at most"},
			{event("a", "channels", "a b c d e f"), "channels: give at most 5"},
			{event("a", "report", "{}"), "a row with a report"},
			{InsertRow("account", "acme", "report", "no"), "the report must be a JSON object"},
			{InsertRow("account", "acme", "report", `{"kind":"certificate.issued","cert_id":1}`), "the cert_id \"1\" is new"},
			{InsertRow("account", "acme", "report", `{"kind":"certificate.issued","colour":1}`), "colour: unknown field"},
		}
		if !p.MySQL() {
			bad = append(bad, [2]string{event("a", "timestamp", "infinity"), "timestamp: enter a time"})
		}
		all := event("first", "uid", "taken", "idempotency_key", "taken")
		for _, row := range bad {
			all += row[0]
		}
		f.db.Do("BEGIN;" + all + event("last", "report", "null", "channels", "null", "domains", "{}") + "COMMIT")
		f.awaitRows(t, "error IS NULL", 0)
		for i, row := range bad {
			Contains(t, f.db.Text(fmt.Sprint("SELECT error FROM sealpost_outbox WHERE id = ", i+2)), row[1])
		}
		f.wantTypes(t, "first last")

		f.API.Get("/metrics").Want(200, "sealpost_outbox_up 1\n", "sealpost_outbox_rows_pending 0\n", "sealpost_outbox_lag_seconds 0\n", fmt.Sprintf("sealpost_outbox_rows_failed %d\n", len(bad)))
		admin := f.User("admin@example.com", models.RoleAdmin)
		admin.Get("/admin/queue").Want(200, "Rows with an error", "&lt;b&gt;new&lt;/b&gt;", "is not an event type").Lacks("<b>new", "These are the newest")

		f.API.Account("later").Webhook(f.receiver.URL)
		f.db.Do("UPDATE sealpost_outbox SET error = NULL WHERE account = 'later'")
		f.receiver.Await(3)
		f.db.Do("UPDATE sealpost_outbox SET error = '', type = 'fixed' WHERE type LIKE 'two%'")
		f.wantTypes(t, "first last later fixed")

		f.db.Do("BEGIN;" + strings.Repeat(InsertRow("account", "gone"), 1200) + event("behind") + "COMMIT")
		f.receiver.Await(5)
		f.awaitRows(t, "error IS NOT NULL", len(bad)-2+1200)
		admin.Open("/admin/queue").Want(200, fmt.Sprint("These are the newest; the table has 1,", len(bad)-2+180, " more"))
	})
}

func TestATableThatIsMadeAgainOrRestored(t *testing.T) {
	onBoth(t, func(t *testing.T, p Platform) {
		f := setUp(t, p)
		f.Restart(func() {
			f.db.Do(event("old") + "CREATE TABLE backup AS SELECT id, account, type, data, nonce, created_at FROM sealpost_outbox")
		})
		f.awaitRows(t, "TRUE", 0)
		f.db.Do("INSERT INTO sealpost_outbox (id, account, type, data, nonce, created_at) SELECT * FROM backup")
		f.awaitRows(t, "TRUE", 0)

		f.db.Do("DROP TABLE sealpost_outbox")
		admin := f.User("admin@example.com", models.RoleAdmin)
		admin.Open("/admin/queue").Want(200, "The table cannot be read", "sealpost outbox schema")
		f.API.Get("/metrics").Want(200, "sealpost_outbox_up 0\n").Lacks("sealpost_outbox_lag")
		f.API.As("").Get("/readyz")
		p.CreateOutbox(t)
		f.db.Do(event("old")) // with the same id and content
		f.wantTypes(t, "old old")
	})
}

// The relay has published a row when the table is replaced. Its late DELETE must not take the new row with that id.
func TestALateDeleteSparesANewRow(t *testing.T) {
	onBoth(t, func(t *testing.T, p Platform) {
		network, through := RelayURL(t, p.CreateOutbox(t).URL)
		f := start(t, p, through)
		network.Delay(300 * time.Millisecond)
		f.db.Do(event("old"))
		f.receiver.Await(1)
		network.Freeze()
		f.db.Do("DELETE FROM sealpost_outbox;" + event("new", "id", "1"))
		network.Heal()
		f.wantTypes(t, "old new")
	})
}

func TestItNeedsRightsOnOneTableOnly(t *testing.T) {
	Slow(t)
	onBoth(t, func(t *testing.T, p Platform) {
		user, create := "'relay'@'%'", "CREATE USER 'relay'@'%' IDENTIFIED BY 'p@ss/word'"
		if !p.MySQL() {
			p.URL, user, create = StartCluster(t).URL, "relay", "CREATE ROLE relay LOGIN"
		}
		db := p.CreateOutbox(t).Connect(t)
		db.Do(create + "; GRANT SELECT ON sealpost_outbox TO " + user)
		u, err := url.Parse(p.URL)
		Must(t, err)
		u.User = url.UserPassword("relay", "p@ss/word")
		f := start(t, p, u.String())

		// A row that could not be deleted is not published either.
		f.db.Do(event("waits", "created_at", "2020-01-01 00:00:00") + InsertRow("account", "nobody"))
		Eventually(t, "the remedy in the log", func() bool { return strings.Contains(f.Log.String(), "needs SELECT, UPDATE (error) and DELETE") })
		f.receiver.Exactly(0)
		f.API.Get("/metrics").Want(200, "sealpost_outbox_rows_pending 2\n", "e+08\n").Lacks(`sealpost_own_failures_total{cause="outbox"} 0`, "sealpost_outbox_lag_seconds 0")
		f.User("admin@example.com", models.RoleAdmin).Open("/admin/queue").Want(200, "cannot use the outbox table").Lacks("p@ss", "p%40ss")

		db.Do("GRANT UPDATE (error), DELETE ON sealpost_outbox TO " + user)
		f.wantTypes(t, "waits")
		f.awaitRows(t, "error IS NOT NULL", 1)
		Lacks(t, f.Log.String(), "p@ss", "p%40ss")
	})
}

func TestAnotherTableName(t *testing.T) {
	onBoth(t, func(t *testing.T, p Platform) {
		db := p.Connect(t)
		db.Do("CREATE SCHEMA app")
		p.CreateOutbox(t, "--outbox-table", "app.order")
		s := Start(t, func(c *server.Config) { c.Outbox, c.OutboxTable = " "+p.URL+"\n", "app.order" })
		acme := s.API.Account("acme")
		db.Do(strings.Replace(event("a")+InsertRow("account", "nobody"), "sealpost_outbox", "app.order", 2))
		acme.Await("/events", "data.#", "1")
		Eventually(t, "only the bad row", func() bool { return db.Count("SELECT count(*) - count(error) FROM app.order") == 0 })
	})
}

// A queue's statistics are never right. The work for each row must not grow with the backlog, whatever they say.
func TestABacklogIsReadOnceWhateverTheStatistics(t *testing.T) {
	t.Parallel()
	const backlog = 4000
	insert := func(rows int, account, failure string) string {
		return fmt.Sprintf("INSERT INTO sealpost_outbox (account, type, data, error) SELECT %s, 'a', '{}', %s FROM generate_series(1, %d) n;", account, failure, rows)
	}
	emptied := "BEGIN;" + insert(500, "'acme'", "NULL") + "DELETE FROM sealpost_outbox;"
	for name, before := range map[string]string{
		"none":              "",
		"of no rows":        emptied + "COMMIT; ANALYZE sealpost_outbox",
		"of one failed row": emptied + insert(1, "'acme'", "'bad'") + "COMMIT; ANALYZE sealpost_outbox",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := Platform{URL: NewPostgres(t)}.CreateOutbox(t)
			db := p.Connect(t)
			db.Do("ALTER TABLE sealpost_outbox SET (autovacuum_enabled = off);" + before)
			s := Start(t, func(c *server.Config) { c.Outbox = p.URL })
			acme := s.API.Account("acme")
			db.Do(insert(backlog, "CASE n % 2 WHEN 0 THEN 'acme' ELSE 'nobody' END", "NULL") + event("last"))
			acme.Await("/events?limit=1", "data.0.type", "last")
			s.Restart(func() {}) // a session reports its counts when it ends
			const counts = " FROM pg_stat_user_tables WHERE relname = 'sealpost_outbox'"
			Eventually(t, "the counts", func() bool { return db.Count("SELECT n_tup_upd"+counts) == backlog/2 })
			if read := db.Count("SELECT seq_tup_read + idx_tup_fetch" + counts); read > 20*backlog {
				t.Errorf("%d rows were read for a backlog of %d", read, backlog)
			}
		})
	}
}

func TestThroughPgBouncer(t *testing.T) {
	t.Parallel()
	p := Platform{URL: NewPostgres(t)}.CreateOutbox(t)
	f := start(t, p, StartPgBouncer(t, p.URL, "pool_mode = transaction\nserver_reset_query_always = 1\nserver_round_robin = 1\nmin_pool_size = 3"))
	for i := range 3 {
		f.db.Do(event("a") + InsertRow("account", "nobody"))
		f.receiver.Await(i + 1)
	}
	f.awaitRows(t, "error IS NOT NULL", 3)
	Lacks(t, f.Log.String(), "cannot use the outbox")
}

func TestAFullPoolGetsNoCancelRequest(t *testing.T) {
	Slow(t)
	t.Parallel()
	p := Platform{URL: NewPostgres(t)}.CreateOutbox(t)
	f := start(t, p, FullPool(t, p.URL))
	Eventually(t, "the error", func() bool { return strings.Contains(f.Log.String(), "cannot use the outbox") })
}

func TestAbandonedStatementEndsWithoutACancelRequest(t *testing.T) {
	t.Parallel()
	p := Platform{URL: NewPostgres(t)}.CreateOutbox(t)
	locks := NewSession(t, p.URL)
	locks.Do(`DO $$ BEGIN EXECUTE format('ALTER ROLE CURRENT_USER IN DATABASE %I SET lock_timeout = 0', current_database()); END $$`)
	relay, through := RelayURL(t, StartPgBouncer(t, p.URL, StrictTransactionPooling))
	start(t, p, through)
	locks.Do("BEGIN; LOCK TABLE sealpost_outbox")
	CheckResetEndsAWait(t, relay, locks)
}

func TestBytesThatAreNotTextFailOnlyTheirRow(t *testing.T) {
	Slow(t)
	t.Parallel()
	cluster := StartCluster(t)
	Exec(t, cluster.URL, "CREATE DATABASE bytes ENCODING SQL_ASCII TEMPLATE template0")
	f := setUp(t, Platform{URL: strings.Replace(cluster.URL, "/postgres?", "/bytes?", 1)})
	f.db.Do(`INSERT INTO sealpost_outbox (account, type, data) VALUES
		('acme', 'a', E'{"a":"\xe9"}'), (E'\xe9', E'\xe9', '{}'), ('acme', 'good', '{"a":"é"}')`)
	f.wantTypes(t, "good")
	f.awaitRows(t, "error IS NOT NULL", 2)
	f.User("admin@example.com", models.RoleAdmin).Open("/admin/queue").Want(200, "not valid UTF-8")
}

func TestMySQLOverTLS(t *testing.T) {
	Slow(t)
	t.Parallel()
	root := certtest.Root()
	cert := root.Valid("127.0.0.1")
	p := Platform{URL: StartMySQL(t, "--ssl-cert="+WriteFile(t, "cert.pem", cert.PEM), "--ssl-key="+WriteFile(t, "key.pem", cert.KeyPEM))}.CreateOutbox(t)
	p.Connect(t).Do("CREATE USER 'tls'@'%' REQUIRE SSL; GRANT ALL ON sealpost_outbox TO 'tls'@'%'")
	for query, up := range map[string]string{
		"": "1", "?ssl-mode=required": "1", "?ssl-ca=" + WriteFile(t, "ca.pem", root.PEM): "1",
		"?ssl-mode=DISABLED": "0", "?ssl-mode=VERIFY_IDENTITY": "0", "?ssl-ca=" + WriteFile(t, "other.pem", certtest.Root().PEM): "0",
	} {
		s := Start(t, func(c *server.Config) { c.Outbox = strings.Replace(p.URL, "root@", "tls@", 1) + query })
		if scrape := s.API.Get("/metrics").Body; !strings.Contains(scrape, "sealpost_outbox_up "+up) {
			t.Errorf("with %q, want sealpost_outbox_up %s", query, up)
		}
	}
}

func TestABadSettingIsNamedAndAnOutageIsNotFatal(t *testing.T) {
	t.Parallel()
	dead := fmt.Sprint("127.0.0.1:", DeadPort(t))
	for want, args := range map[string][]string{
		"--outbox is not valid":   {"--outbox", "app:hunter2@tcp(" + dead + ")/app"},
		"% escapes":               {"--outbox", "mysql://app:hunter2%@" + dead + "/app"},
		"write it like postgres":  {"--outbox", "postgres://127.0.0.1:1/hunter2@" + dead + "/app"},
		"takes ssl-mode":          {"--outbox", "mysql://app:hunter2@" + dead + "/app?sslmode=disable"},
		"--outbox-table is \"a;b": {"--outbox", "postgres://" + dead + "/app", "--outbox-table", "a;b"},
	} {
		Lacks(t, ServeCommand(SQLiteStorage(t), args...).Run(t).Want(t, 1, want).Output, "hunter2")
	}
	for _, scheme := range []string{"postgres", "MySQL"} {
		s := Start(t, func(c *server.Config) { c.Outbox = scheme + "://app:hunter2@" + dead + "/app" })
		s.API.Account("acme").Publish("a", "{}")
		s.User("admin@example.com", models.RoleAdmin).Open("/admin/queue").Want(200, "The table cannot be read", "refused").Lacks("hunter2")
		Lacks(t, s.Log.String(), "hunter2")
	}
}
