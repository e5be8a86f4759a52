package deploy_test

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/secretbox"
)

// pod imitates a pod with a folder for its mounts and a command for its container.
type pod struct {
	manifest
	// root stands for the container's root folder.
	root    string
	command Command
}

// newPod mounts the manifest's volumes. The secret's values get the newline that the guide's files have. In the
// container's variables, each pair of edits is replaced, as a reader would do it.
func newPod(t *testing.T, file string, secret map[string]string, edits ...string) pod {
	t.Helper()
	p := pod{manifest: parseManifest(t, file, manifestText(t, file)), root: t.TempDir()}
	c, volumes := p.container(), p.pod().Volumes
	for _, mount := range c.Mounts {
		edits = append(edits, "="+mount.Path, "="+p.root+mount.Path)
		i := slices.IndexFunc(volumes, func(v volume) bool { return v.Name == mount.Name })
		if i < 0 {
			t.Fatalf("there is no volume %q", mount.Name)
		}
		Must(t, os.MkdirAll(p.root+mount.Path, 0o700))
		if volumes[i].Secret == nil {
			continue
		}
		for _, item := range volumes[i].Secret.Items {
			Must(t, os.WriteFile(filepath.Join(p.root, mount.Path, item.Path), []byte(secret[item.Key]+"\n"), 0o440))
		}
	}
	p.command.Args = c.Args
	for _, variable := range c.Env {
		p.command.Env = append(p.command.Env, strings.NewReplacer(edits...).Replace(variable.Name+"="+variable.Value))
	}
	switch data := p.env("SEALPOST_DATA"); {
	case file == postgresql: // it has none, and must need none
		p.command.Env = append(p.command.Env, "SEALPOST_DATA="+p.root+"/data")
	case !slices.Contains(edits, "="+data):
		t.Fatalf("the data folder %q is not a volume", data)
	}
	p.command.Env = append(p.command.Env, "SEALPOST_LISTEN=127.0.0.1:0", "SEALPOST_ADMIN_KEY="+AdminKey, "SEALPOST_ALLOW_NETWORK=127.0.0.0/8")
	return p
}

// start starts the container and waits until its probes pass.
func (p pod) start(t *testing.T) *Process {
	t.Helper()
	process, c := p.command.Start(t).Listening(), p.container()
	for _, probe := range []probe{c.Startup, c.Liveness, c.Readiness} {
		Eventually(t, probe.HTTPGet.Path, func() bool { return probe.status(process) == 200 })
	}
	Lacks(t, process.Output(), "is not a setting", "is ignored")
	return process
}

func (p probe) status(process *Process) int {
	return process.API.As("").Do("GET", p.HTTPGet.Path, "").Status
}

// checkGracefulStop sends SIGTERM during a delivery, and checks that the delivery is finished and recorded.
func checkGracefulStop(t *testing.T, old *Process, replacement func() *Process) {
	t.Helper()
	release := make(chan struct{})
	api, receiver := old.API.Account("acme"), NewReceiver(t).Answer(Hang(release))
	api.Webhook(receiver.URL, `"timeout_seconds":30`)
	delivery := api.Delivery(api.Publish("a", "{}"))
	receiver.Await(1)
	old.Signal(syscall.SIGTERM)
	old.Await("stopping")
	close(release)
	old.Wait().Want(t, 0)

	next := replacement()
	next.API.In("acme").Await(delivery, "state", "succeeded").Has("attempts.#", "1")
	CheckDelivery(t, next)
	receiver.Exactly(1)
}

func TestPodOnSQLite(t *testing.T) {
	t.Parallel()
	key := secretbox.NewKey().Encode()
	p := newPod(t, sqlite, map[string]string{"master.key": key})
	first := p.start(t)
	p.command.Start(t).Wait().Want(t, 1, "already running on the data folder")
	checkGracefulStop(t, first, func() *Process { return p.start(t) })

	// The database must be bound to the secret's key, and not to one that Sealpost has generated.
	Run(t, "user", "add", "--email", "ada@example.com", "--role", "admin", "--data", p.root+p.env("SEALPOST_DATA"), "--master-key", key).Want(t, 0)
}

func TestPodsOnPostgreSQL(t *testing.T) {
	Slow(t)
	t.Parallel()
	cluster := StartTLSCluster(t)
	admin, err := url.Parse(cluster.URL)
	Must(t, err)
	secret := map[string]string{
		"master.key":      secretbox.NewKey().Encode(),
		"pgpass":          guidePasswordFile(t),
		"postgres-ca.crt": ReadFile(t, admin.Query().Get("sslrootcert")),
	}
	createRoleWithPassword(t, cluster)
	newNode := func() pod { return newPod(t, postgresql, secret, "db.example.com", cluster.Addr()) }
	p := newNode()
	first, second := p.start(t), newNode().start(t)
	checkGracefulStop(t, first, func() *Process { return second })

	if _, err := os.Stat(p.root + "/data"); err == nil {
		t.Error("Sealpost made a data folder, although the pod's file system is read-only")
	}

	c := p.container()
	cluster.Crash()
	Eventually(t, "the readiness probe to fail", func() bool { return c.Readiness.status(second) == 503 })
	if status := c.Liveness.status(second); status != 200 {
		t.Errorf("the liveness probe gets %d in a database outage, so Kubernetes would restart every pod", status)
	}
	cluster.Start()
	Eventually(t, "the readiness probe to pass", func() bool { return c.Readiness.status(second) == 200 })

	secret["pgpass"] += "wrong"
	newNode().command.Start(t).Wait().Want(t, 1, "password")
}

// guidePasswordFile returns the line that the guide writes to pgpass.
func guidePasswordFile(t *testing.T) string {
	t.Helper()
	before, _, found := strings.Cut(guideCommands(t, postgresql), "' > pgpass")
	if !found {
		t.Fatal("the guide does not write pgpass")
	}
	return before[strings.LastIndex(before, "'")+1:]
}

// createRoleWithPassword creates the role and the database that the manifest names, with the guide's password.
func createRoleWithPassword(t *testing.T, cluster *Cluster) {
	t.Helper()
	session := NewSession(t, cluster.URL)
	session.Do("CREATE ROLE sealpost LOGIN PASSWORD 'PASSWORD'")
	session.Do("CREATE DATABASE sealpost OWNER sealpost")
	var rules string
	Must(t, session.QueryRow(t.Context(), "SHOW hba_file").Scan(&rules))
	Must(t, os.WriteFile(rules, fmt.Appendf(nil, "host all sealpost all scram-sha-256\n%s", ReadFile(t, rules)), 0o600))
	session.Do("SELECT pg_reload_conf()")
}
