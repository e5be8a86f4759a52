package servertest

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"sync"
	"testing"
)

const pgbouncerConfig = `[databases]
* = host=%s port=%s user=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = any
%s
`

// StrictTransactionPooling has PgBouncer wipe a session after each transaction, and hand out its sessions in turn.
// Whatever depends on a session then fails at once.
const StrictTransactionPooling = "pool_mode = transaction\nserver_reset_query_always = 1\nserver_round_robin = 1"

// ThroughPgBouncer reports whether each database from NewPostgres is behind a PgBouncer in transaction mode.
func ThroughPgBouncer() bool { return os.Getenv("TEST_PGBOUNCER") != "" }

// pooledHosts maps the address of each running PgBouncer to that of its server.
var pooledHosts sync.Map

// WithoutPgBouncer returns the URL that leads straight to the database.
func WithoutPgBouncer(t testing.TB, database string) string {
	t.Helper()
	u, err := url.Parse(database)
	Must(t, err)
	if host, found := pooledHosts.Load(u.Host); found {
		u.Host = host.(string)
	}
	return u.String()
}

// StartPgBouncer puts PgBouncer before a database, and returns the URL that leads through it.
func StartPgBouncer(t testing.TB, database, settings string) string {
	t.Helper()
	u, err := url.Parse(WithoutPgBouncer(t, database))
	Must(t, err)
	port, config := FreePort(t), filepath.Join(t.TempDir(), "pgbouncer.ini")
	Must(t, os.WriteFile(config, fmt.Appendf(nil, pgbouncerConfig, u.Hostname(), u.Port(), u.User.Username(), port, settings), 0o600))
	args := []string{config}
	if os.Geteuid() == 0 { // it refuses to run as root
		args = append(args, "--user", "postgres")
	}
	pooler := Command{Program: Tool(t, "pgbouncer", "/usr/sbin/pgbouncer"), Args: args}.Start(t)
	pooler.Await("process up")
	t.Cleanup(func() {
		if output := pooler.Output(); pooler.Exited() {
			t.Logf("PgBouncer has crashed:\n%s", output[max(0, len(output)-1000):])
		}
	})
	server := u.Host
	u.Host = fmt.Sprint("127.0.0.1:", port)
	pooledHosts.Store(u.Host, server)
	t.Cleanup(func() { pooledHosts.Delete(u.Host) })
	return u.String()
}
