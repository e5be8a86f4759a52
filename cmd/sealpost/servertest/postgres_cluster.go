package servertest

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/certs/certtest"
)

// Cluster is a PostgreSQL server of the test's own, which it may stop and start.
type Cluster struct {
	URL string

	t           testing.TB
	bin, folder string
	port        int
	// env is further variables, separated by spaces.
	env string
}

// StartCluster creates and starts a cluster on loopback.
func StartCluster(t testing.TB) *Cluster {
	t.Helper()
	c := createCluster(t)
	c.Start()
	return c
}

// StartClusterWithClock is StartCluster for a server whose clock is off by an offset such as -10m.
func StartClusterWithClock(t testing.TB, offset string) *Cluster {
	t.Helper()
	library, err := exec.CommandContext(t.Context(), Tool(t, "faketime"), "-f", offset, "printenv", "LD_PRELOAD").Output()
	Must(t, err)
	c := createCluster(t)
	c.env = fmt.Sprintf("FAKETIME_DONT_FAKE_MONOTONIC=1 FAKETIME=%s LD_PRELOAD=%s", offset, library)
	c.Start()
	return c
}

// StartTLSCluster is StartCluster with a URL that requires TLS, and checks the certificate.
func StartTLSCluster(t testing.TB) *Cluster {
	t.Helper()
	c := createCluster(t)
	root := certtest.Root()
	cert := root.Valid("127.0.0.1")
	c.writeFile("server.crt", cert.PEM)
	c.writeFile("server.key", cert.KeyPEM)
	c.writeFile("postgresql.auto.conf", "ssl = on\n")
	rootFile := c.writeFile("root.crt", root.PEM)
	c.URL = strings.Replace(c.URL, "sslmode=disable", "sslmode=verify-full&sslrootcert="+url.QueryEscape(rootFile), 1)
	c.Start()
	return c
}

func createCluster(t testing.TB) *Cluster {
	t.Helper()
	c := newCluster(t)
	Must(t, c.run("initdb", "--auth=trust", "--username=postgres", "--encoding=UTF8", "--no-locale", "--no-sync"))
	return c
}

// writeFile puts a file into the data folder, and returns its path.
func (c *Cluster) writeFile(name, text string) string {
	c.t.Helper()
	path := filepath.Join(c.folder, "data", name)
	Must(c.t, os.WriteFile(path, []byte(text), 0o600))
	chownToPostgres(c.t, path)
	return path
}

// chownToPostgres gives a file to the user that the cluster runs as.
func chownToPostgres(t testing.TB, path string) {
	t.Helper()
	if os.Geteuid() == 0 {
		Must(t, exec.CommandContext(t.Context(), "chown", "postgres", path).Run())
	}
}

// Standby starts a cluster that follows this one. From then on a commit waits until both have it.
func (c *Cluster) Standby() *Cluster {
	c.t.Helper()
	standby := newCluster(c.t)
	Must(c.t, standby.run("pg_basebackup", "--dbname", c.URL, "--write-recovery-conf", "--checkpoint=fast", "--no-sync"))
	standby.Start()
	Exec(c.t, c.URL, "ALTER SYSTEM SET synchronous_standby_names = '*'")
	Exec(c.t, c.URL, "SELECT pg_reload_conf()")
	return standby
}

// Promote makes a standby take writes.
func (c *Cluster) Promote() {
	c.t.Helper()
	Must(c.t, c.run("pg_ctl", "promote"))
}

// Addr is the cluster's host and port.
func (c *Cluster) Addr() string { return fmt.Sprint("127.0.0.1:", c.port) }

func newCluster(t testing.TB) *Cluster {
	t.Helper()
	debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	initdb, err := filepath.EvalSymlinks(Tool(t, append(debian, "initdb")...)) // the other programs are beside the real one
	Must(t, err)
	c := &Cluster{t: t, bin: filepath.Dir(initdb), port: FreePort(t)}
	c.folder, err = os.MkdirTemp("", "sealpost-postgres-") // t.TempDir's parent is closed to other users
	Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(c.folder) })
	chownToPostgres(t, c.folder)
	c.URL = fmt.Sprintf("postgres://postgres@127.0.0.1:%d/postgres?sslmode=disable", c.port)
	t.Cleanup(func() { _ = c.run("pg_ctl", "stop", "--mode=immediate") })
	return c
}

func (c *Cluster) run(program string, args ...string) error {
	args = append([]string{filepath.Join(c.bin, program), "--pgdata", filepath.Join(c.folder, "data")}, args...)
	args = slices.Concat([]string{"env"}, strings.Fields(c.env), args)
	if os.Geteuid() == 0 { // PostgreSQL refuses to run as root
		args = append([]string{"runuser", "-u", "postgres", "--"}, args...)
	}
	command := exec.CommandContext(context.Background(), args[0], args[1:]...)
	command.Dir = c.folder
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", strings.Join(args, " "), err, output)
	}
	return nil
}

// Start starts the cluster and waits until it is ready.
func (c *Cluster) Start() {
	c.t.Helper()
	Must(c.t, c.run("pg_ctl", "start", "--log", filepath.Join(c.folder, "log"), "-o", fmt.Sprintf("-h 127.0.0.1 -p %d -k %s", c.port, c.folder)))
}

// Crash stops the cluster without a checkpoint.
func (c *Cluster) Crash() {
	c.t.Helper()
	Must(c.t, c.run("pg_ctl", "stop", "--mode=immediate"))
}
